-- Version 1. Times are Unix milliseconds, and `bytes` is what a row is reckoned to take on disk.

-- `id` names this database in Redis's streams, and each stream has the last entry that was read.
-- `steady_time` is how far the server has seen time really go.
CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

-- Decisions in which this server saw a factor pass. `line` is the audit line and its details, as JSON.
CREATE TABLE logins (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, user TEXT NOT NULL, client TEXT NOT NULL,
    outcome TEXT NOT NULL, reason TEXT NOT NULL, line TEXT NOT NULL, bytes INTEGER NOT NULL
);
CREATE INDEX logins_by_time ON logins (time);
CREATE INDEX logins_by_user ON logins (user, time);
-- Few rows are in it, so that a filter which seldom matches need not read all the others.
-- NOT IN would build a table at each insert.
CREATE INDEX unusual_logins ON logins (time, id, outcome, reason)
    WHERE reason <> 'code_requested' AND reason <> 'code_accepted' AND reason <> 'push_approved';
CREATE INDEX break_glass_logins ON logins (time) WHERE reason = 'break_glass';

-- All other decisions. Anyone can cause them, so they have a table and a budget of their own.
-- The two tables share one series of ids.
CREATE TABLE attempts (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, user TEXT NOT NULL, client TEXT NOT NULL,
    outcome TEXT NOT NULL, reason TEXT NOT NULL, line TEXT NOT NULL, bytes INTEGER NOT NULL
);
CREATE INDEX attempts_by_time ON attempts (time);
CREATE INDEX attempts_by_user ON attempts (user, time);

-- `time` is that of the latest record. Until `ended` is set, a session counts as open up to `expires`.
CREATE TABLE sessions (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, user TEXT NOT NULL, client TEXT NOT NULL,
    device TEXT NOT NULL, nas TEXT NOT NULL, session_id TEXT NOT NULL, expires INTEGER NOT NULL,
    ended INTEGER, details TEXT NOT NULL, bytes INTEGER NOT NULL
);
CREATE INDEX sessions_by_time ON sessions (time);
CREATE INDEX sessions_by_user ON sessions (user, time);
CREATE INDEX sessions_by_id ON sessions (client, device, session_id);
CREATE INDEX open_sessions ON sessions (client, device) WHERE ended IS NULL;

-- Each device's latest Accounting-On or Accounting-Off.
CREATE TABLE restarts (
    client TEXT NOT NULL, device TEXT NOT NULL, nas TEXT NOT NULL, time INTEGER NOT NULL,
    PRIMARY KEY (client, device, nas)
) WITHOUT ROWID;

-- How many logins ended in each minute and each hour. `length` is that of the period, and `time` its start.
CREATE TABLE totals (
    length INTEGER NOT NULL, time INTEGER NOT NULL,
    accepts INTEGER NOT NULL, rejects INTEGER NOT NULL, outages INTEGER NOT NULL,
    PRIMARY KEY (length, time)
) WITHOUT ROWID;

CREATE TABLE usage (name TEXT PRIMARY KEY, bytes INTEGER NOT NULL) WITHOUT ROWID;
INSERT INTO usage VALUES ('logins', 0), ('attempts', 0), ('sessions', 0);

PRAGMA user_version = 1;
