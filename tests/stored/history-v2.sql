BEGIN TRANSACTION;
CREATE TABLE attempts (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, user TEXT NOT NULL, client TEXT NOT NULL,
    outcome TEXT NOT NULL, reason TEXT NOT NULL, line TEXT NOT NULL, bytes INTEGER NOT NULL
);
INSERT INTO attempts VALUES(2,1797714248750,'nobody','vpn','reject','unknown_user','{"time":"2026-12-19T21:04:08.750Z","level":"INFO","message":"decision","outcome":"reject","reason":"unknown_user","user":"nobody","login":"nobody","client":"vpn","source":"127.0.0.1:45167","station":"203.0.113.9","protocol":"pap","factors":"","duration_ms":12.488,"detail":"no store knows this name","details":{"place":"203.0.113.9","login_id":3833046073,"directory_ms":1,"esa_ms":0}}',623);
CREATE TABLE logins (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, user TEXT NOT NULL, client TEXT NOT NULL,
    outcome TEXT NOT NULL, reason TEXT NOT NULL, line TEXT NOT NULL, bytes INTEGER NOT NULL
);
INSERT INTO logins VALUES(1,1797714248694,'u0','vpn','accept','code_accepted','{"time":"2026-12-19T21:04:08.694Z","level":"INFO","message":"decision","outcome":"accept","reason":"code_accepted","user":"u0","login":"u0","store":"corp","client":"vpn","source":"127.0.0.1:39022","station":"198.51.100.7","protocol":"pap","factors":"password+code","duration_ms":80.455,"details":{"place":"198.51.100.7","login_id":1331816240,"directory_ms":10,"esa_ms":59}}',600);
CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO notes VALUES('alive','1798156391338');
INSERT INTO notes VALUES('began','1797714248694');
INSERT INTO notes VALUES('closed','1798156391338');
INSERT INTO notes VALUES('id','e6aa4961dd2d8493a15104b037479f39');
INSERT INTO notes VALUES('steady_time','1797714248932');
INSERT INTO notes VALUES('upgraded','1798156387243');
CREATE TABLE restarts (
    client TEXT NOT NULL, device TEXT NOT NULL, nas TEXT NOT NULL, time INTEGER NOT NULL,
    PRIMARY KEY (client, device, nas)
) WITHOUT ROWID;
CREATE TABLE sessions (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, user TEXT NOT NULL, client TEXT NOT NULL,
    device TEXT NOT NULL, nas TEXT NOT NULL, session_id TEXT NOT NULL, expires INTEGER NOT NULL,
    ended INTEGER, details TEXT NOT NULL, bytes INTEGER NOT NULL
);
INSERT INTO sessions VALUES(1,1797714248932,'u0','vpn','127.0.0.1','','7',1797800648932,1797714248932,'{"user":"u0","client":"vpn","device":"127.0.0.1","source":"127.0.0.1","nas":"","session_id":"7","station":"","address":"10.0.0.7","started":"2026-12-19T21:04:08.877Z","last_heard":"2026-12-19T21:04:08.932Z","has_start":true,"has_interim":false,"interim_seconds":null,"bytes_in":5,"bytes_out":0,"ended":"2026-12-19T21:04:08.932Z","end_cause":"User-Request"}',1015);
INSERT INTO sessions VALUES(2,1798156389307,'u1','vpn','127.0.0.1','','8',1798242789307,1798156389307,'{"user":"u1","client":"vpn","device":"127.0.0.1","source":"127.0.0.1","nas":"","session_id":"8","station":"","address":"10.0.0.9","addresses":[{"address":"10.0.0.8","is_station":false,"since":null,"until":"2026-12-24T23:53:09.307Z"},{"address":"2001:db8:1::/64","is_station":false,"since":null,"until":null},{"address":"10.0.0.9","is_station":false,"since":"2026-12-24T23:53:09.283Z","until":null}],"started":"2026-12-24T23:53:09.283Z","last_heard":"2026-12-24T23:53:09.307Z","has_start":true,"has_interim":false,"interim_seconds":null,"bytes_in":0,"bytes_out":0,"ended":"2026-12-24T23:53:09.307Z","end_cause":"stopped"}',1725);
CREATE TABLE totals (
    length INTEGER NOT NULL, time INTEGER NOT NULL,
    accepts INTEGER NOT NULL, rejects INTEGER NOT NULL, outages INTEGER NOT NULL,
    PRIMARY KEY (length, time)
) WITHOUT ROWID;
INSERT INTO totals VALUES(60000,1797714240000,1,1,0);
INSERT INTO totals VALUES(3600000,1797714000000,1,1,0);
CREATE TABLE usage (name TEXT PRIMARY KEY, bytes INTEGER NOT NULL) WITHOUT ROWID;
INSERT INTO usage VALUES('attempts',623);
INSERT INTO usage VALUES('logins',600);
INSERT INTO usage VALUES('sessions',2740);
CREATE TABLE addresses (
    id INTEGER NOT NULL, address BLOB NOT NULL, hour INTEGER NOT NULL, PRIMARY KEY (id, address)
) WITHOUT ROWID;
INSERT INTO addresses VALUES(1,X'040a000007',499365);
INSERT INTO addresses VALUES(1,X'04c6336407',499365);
INSERT INTO addresses VALUES(2,X'04cb007109',499365);
CREATE TABLE session_times (id INTEGER PRIMARY KEY, reach INTEGER NOT NULL, started INTEGER NOT NULL, accept INTEGER);
INSERT INTO session_times VALUES(1,1048576,1797714248877,1);
INSERT INTO session_times VALUES(2,1048576,1798156389283,NULL);
CREATE TABLE session_addresses (id INTEGER NOT NULL, address BLOB NOT NULL, PRIMARY KEY (id, address)) WITHOUT ROWID;
INSERT INTO session_addresses VALUES(1,X'040a000007');
INSERT INTO session_addresses VALUES(2,X'040a000008');
INSERT INTO session_addresses VALUES(2,X'040a000009');
INSERT INTO session_addresses VALUES(2,X'0620010db8000100000000000000000000');
CREATE TABLE unindexed (name TEXT PRIMARY KEY, last_id INTEGER NOT NULL) WITHOUT ROWID;
CREATE TABLE gaps (kind TEXT NOT NULL, since INTEGER NOT NULL, until INTEGER NOT NULL, records INTEGER NOT NULL);
INSERT INTO gaps VALUES('killed',1798156387447,1798156390324,0);
CREATE INDEX logins_by_time ON logins (time);
CREATE INDEX logins_by_user ON logins (user, time);
CREATE INDEX break_glass_logins ON logins (time) WHERE reason = 'break_glass';
CREATE INDEX attempts_by_time ON attempts (time);
CREATE INDEX attempts_by_user ON attempts (user, time);
CREATE INDEX sessions_by_time ON sessions (time);
CREATE INDEX sessions_by_user ON sessions (user, time);
CREATE INDEX sessions_by_id ON sessions (client, device, session_id);
CREATE INDEX open_sessions ON sessions (client, device) WHERE ended IS NULL;
CREATE INDEX addresses_by_hour ON addresses (hour, address);
CREATE TRIGGER forget_login AFTER DELETE ON logins BEGIN DELETE FROM addresses WHERE id = old.id; END;
CREATE TRIGGER forget_attempt AFTER DELETE ON attempts BEGIN DELETE FROM addresses WHERE id = old.id; END;
CREATE INDEX session_times_by_reach ON session_times (reach, started);
CREATE INDEX session_addresses_by_address ON session_addresses (address);
CREATE TRIGGER forget_session AFTER DELETE ON sessions BEGIN
    DELETE FROM session_times WHERE id = old.id;
    DELETE FROM session_addresses WHERE id = old.id;
END;
CREATE INDEX gaps_by_end ON gaps (until);
COMMIT;
PRAGMA user_version = 2;
