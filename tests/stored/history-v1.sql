BEGIN TRANSACTION;
CREATE TABLE attempts (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, user TEXT NOT NULL, client TEXT NOT NULL,
    outcome TEXT NOT NULL, reason TEXT NOT NULL, line TEXT NOT NULL, bytes INTEGER NOT NULL
);
INSERT INTO "attempts" VALUES(2,1797713573216,'nobody','vpn','reject','unknown_user','{"time":"2026-12-19T20:52:53.216Z","level":"INFO","message":"decision","outcome":"reject","reason":"unknown_user","user":"nobody","login":"nobody","client":"vpn","source":"127.0.0.1:43478","station":"203.0.113.9","protocol":"pap","factors":"","duration_ms":6.417,"detail":"no store knows this name","details":{"place":"203.0.113.9"}}',560);
CREATE TABLE logins (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, user TEXT NOT NULL, client TEXT NOT NULL,
    outcome TEXT NOT NULL, reason TEXT NOT NULL, line TEXT NOT NULL, bytes INTEGER NOT NULL
);
INSERT INTO "logins" VALUES(1,1797713573167,'u0','vpn','accept','code_accepted','{"time":"2026-12-19T20:52:53.167Z","level":"INFO","message":"decision","outcome":"accept","reason":"code_accepted","user":"u0","login":"u0","store":"corp","client":"vpn","source":"127.0.0.1:45911","station":"198.51.100.7","protocol":"pap","factors":"password+code","duration_ms":58.056,"details":{"place":"198.51.100.7"}}',535);
CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO "notes" VALUES('id','6bba4650e77f52eac27f9ce812327987');
CREATE TABLE restarts (
    client TEXT NOT NULL, device TEXT NOT NULL, nas TEXT NOT NULL, time INTEGER NOT NULL,
    PRIMARY KEY (client, device, nas)
) WITHOUT ROWID;
CREATE TABLE sessions (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, user TEXT NOT NULL, client TEXT NOT NULL,
    device TEXT NOT NULL, nas TEXT NOT NULL, session_id TEXT NOT NULL, expires INTEGER NOT NULL,
    ended INTEGER, details TEXT NOT NULL, bytes INTEGER NOT NULL
);
INSERT INTO "sessions" VALUES(1,1797713573381,'u0','vpn','127.0.0.1','','7',1797799973381,1797713573381,'{"user":"u0","client":"vpn","device":"127.0.0.1","source":"127.0.0.1","nas":"","session_id":"7","station":"","address":"10.0.0.7","started":"2026-12-19T20:52:53.344Z","last_heard":"2026-12-19T20:52:53.381Z","has_start":true,"has_interim":false,"interim_seconds":null,"bytes_in":5,"bytes_out":0,"ended":"2026-12-19T20:52:53.381Z","end_cause":"User-Request"}',1015);
CREATE TABLE usage (name TEXT PRIMARY KEY, bytes INTEGER NOT NULL) WITHOUT ROWID;
INSERT INTO "usage" VALUES('attempts',560);
INSERT INTO "usage" VALUES('logins',535);
INSERT INTO "usage" VALUES('sessions',1015);
CREATE INDEX logins_by_time ON logins (time);
CREATE INDEX logins_by_user ON logins (user, time);
CREATE INDEX attempts_by_time ON attempts (time);
CREATE INDEX attempts_by_user ON attempts (user, time);
CREATE INDEX sessions_by_time ON sessions (time);
CREATE INDEX sessions_by_user ON sessions (user, time);
CREATE INDEX sessions_by_id ON sessions (client, device, session_id);
CREATE INDEX open_sessions ON sessions (client, device) WHERE ended IS NULL;
COMMIT;
PRAGMA user_version = 1;
