BEGIN TRANSACTION;
CREATE TABLE attempts (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, user TEXT NOT NULL, client TEXT NOT NULL,
    outcome TEXT NOT NULL, reason TEXT NOT NULL, line TEXT NOT NULL, bytes INTEGER NOT NULL
);
INSERT INTO "attempts" VALUES(2,1797713173747,'nobody','vpn','reject','unknown_user','{"time":"2026-12-19T20:46:13.747Z","level":"INFO","message":"decision","outcome":"reject","reason":"unknown_user","user":"nobody","login":"nobody","client":"vpn","source":"127.0.0.1:57866","station":"203.0.113.9","protocol":"pap","factors":"","duration_ms":10.781,"detail":"no store knows this name"}',518);
CREATE TABLE logins (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, user TEXT NOT NULL, client TEXT NOT NULL,
    outcome TEXT NOT NULL, reason TEXT NOT NULL, line TEXT NOT NULL, bytes INTEGER NOT NULL
);
INSERT INTO "logins" VALUES(1,1797713173691,'u0','vpn','accept','code_accepted','{"time":"2026-12-19T20:46:13.691Z","level":"INFO","message":"decision","outcome":"accept","reason":"code_accepted","user":"u0","login":"u0","store":"corp","client":"vpn","source":"127.0.0.1:37115","station":"198.51.100.7","protocol":"pap","factors":"password+code","duration_ms":109.185}',492);
CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO "notes" VALUES('id','15731d627f662942b3a6ccb36702ec9a');
CREATE TABLE restarts (
    client TEXT NOT NULL, device TEXT NOT NULL, nas TEXT NOT NULL, time INTEGER NOT NULL,
    PRIMARY KEY (client, device, nas)
) WITHOUT ROWID;
CREATE TABLE sessions (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, user TEXT NOT NULL, client TEXT NOT NULL,
    device TEXT NOT NULL, nas TEXT NOT NULL, session_id TEXT NOT NULL, expires INTEGER NOT NULL,
    ended INTEGER, details TEXT NOT NULL, bytes INTEGER NOT NULL
);
INSERT INTO "sessions" VALUES(1,1797713174000,'u0','vpn','127.0.0.1','','7',1797799574000,1797713174000,'{"user":"u0","client":"vpn","device":"127.0.0.1","nas":"","session_id":"7","station":"","address":"10.0.0.7","started":"2026-12-19T20:46:13.891Z","last_heard":"2026-12-19T20:46:14.000Z","interim_seconds":null,"bytes_in":5,"bytes_out":0,"ended":"2026-12-19T20:46:14.000Z","end_cause":"User-Request"}',870);
CREATE TABLE usage (name TEXT PRIMARY KEY, bytes INTEGER NOT NULL) WITHOUT ROWID;
INSERT INTO "usage" VALUES('attempts',518);
INSERT INTO "usage" VALUES('logins',492);
INSERT INTO "usage" VALUES('sessions',870);
CREATE INDEX logins_by_time ON logins (time);
CREATE INDEX logins_by_user ON logins (user, time);
CREATE INDEX attempts_by_time ON attempts (time);
CREATE INDEX attempts_by_user ON attempts (user, time);
CREATE INDEX sessions_by_time ON sessions (time);
CREATE INDEX sessions_by_user ON sessions (user, time);
CREATE INDEX sessions_by_id ON sessions (client, device, nas, session_id);
CREATE INDEX open_sessions ON sessions (client, device) WHERE ended IS NULL;
COMMIT;
PRAGMA user_version = 1;
