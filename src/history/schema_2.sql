-- What version 2 adds to version 1. Nothing here reads a row, so it takes no time. `index.rs` fills the tables.

-- The addresses of each row of `logins` and `attempts`: the user's own, and any that the VPN then gave.
CREATE TABLE addresses (
    id INTEGER NOT NULL, address BLOB NOT NULL, hour INTEGER NOT NULL, PRIMARY KEY (id, address)
) WITHOUT ROWID;
-- With the hour first, a whole network's rows come in order of time, and each write goes near the end.
CREATE INDEX addresses_by_hour ON addresses (hour, address);
CREATE TRIGGER forget_login AFTER DELETE ON logins BEGIN DELETE FROM addresses WHERE id = old.id; END;
CREATE TRIGGER forget_attempt AFTER DELETE ON attempts BEGIN DELETE FROM addresses WHERE id = old.id; END;

-- What a session is found by. `reach` is a power of two that is no less than its length, so one that was
-- open at some time began at most that long before. `accept` is the id of the login that began it.
CREATE TABLE session_times (id INTEGER PRIMARY KEY, reach INTEGER NOT NULL, started INTEGER NOT NULL, accept INTEGER);
CREATE INDEX session_times_by_reach ON session_times (reach, started);
CREATE TABLE session_addresses (id INTEGER NOT NULL, address BLOB NOT NULL, PRIMARY KEY (id, address)) WITHOUT ROWID;
CREATE INDEX session_addresses_by_address ON session_addresses (address);
CREATE TRIGGER forget_session AFTER DELETE ON sessions BEGIN
    DELETE FROM session_times WHERE id = old.id;
    DELETE FROM session_addresses WHERE id = old.id;
END;

-- Each table's rows up to this id have yet to be indexed.
CREATE TABLE unindexed (name TEXT PRIMARY KEY, last_id INTEGER NOT NULL) WITHOUT ROWID;
INSERT INTO unindexed SELECT * FROM (
    SELECT 'logins', (SELECT max(id) FROM logins) AS last_id
    UNION ALL SELECT 'attempts', (SELECT max(id) FROM attempts)
    UNION ALL SELECT 'sessions', (SELECT max(id) FROM sessions)
) WHERE last_id IS NOT NULL;

-- Spells in which records were lost, or may have been. `kind` is one of `gaps.rs`.
CREATE TABLE gaps (kind TEXT NOT NULL, since INTEGER NOT NULL, until INTEGER NOT NULL, records INTEGER NOT NULL);
CREATE INDEX gaps_by_end ON gaps (until);

PRAGMA user_version = 2;
