"""The tables of the state database, as the scripts that take it from each version to the next."""

_VERSION_1 = """
CREATE TABLE revisions (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time REAL NOT NULL,
    action TEXT NOT NULL,
    actor TEXT NOT NULL,
    outcome TEXT NOT NULL CHECK (outcome IN ('pending', 'applied', 'undone')),
    summary TEXT NOT NULL,
    throughput_gbps REAL NOT NULL,
    lightpaths INTEGER NOT NULL,
    plan TEXT NOT NULL,
    circuits TEXT NOT NULL,
    shortfall_db REAL NOT NULL,
    devices TEXT NOT NULL,
    drifted TEXT NOT NULL
);
CREATE TABLE baselines (device TEXT, port TEXT, settings TEXT NOT NULL, PRIMARY KEY (device, port));
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time REAL NOT NULL,
    kind TEXT NOT NULL,
    actor TEXT NOT NULL,
    message TEXT NOT NULL,
    details TEXT NOT NULL
);
CREATE TABLE services (
    id TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    a TEXT NOT NULL,
    b TEXT NOT NULL,
    gbps REAL NOT NULL,
    actor TEXT NOT NULL,
    time REAL NOT NULL
);
CREATE TABLE jobs (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    key TEXT UNIQUE,
    ended INTEGER NOT NULL DEFAULT 0,
    job TEXT NOT NULL
);
CREATE TABLE plans (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time REAL NOT NULL,
    actor TEXT NOT NULL,
    method TEXT,
    throughput_gbps REAL NOT NULL,
    lightpaths INTEGER NOT NULL,
    plan TEXT NOT NULL
);
CREATE TABLE trend (
    time REAL NOT NULL,
    throughput_gbps REAL NOT NULL,
    working_gbps REAL NOT NULL,
    least_margin_db REAL,
    median_margin_db REAL
);
CREATE TABLE readings (time REAL NOT NULL, lightpath TEXT NOT NULL, snr_db REAL, margin_db REAL);
CREATE INDEX trend_by_time ON trend (time);
CREATE INDEX readings_by_time ON readings (time);
"""

_VERSION_2 = """
-- A revision's lightpaths go into `contents` from now on. Those that version 1 wrote stay in their own columns.
CREATE TABLE contents (revision INTEGER PRIMARY KEY, base INTEGER, data BLOB NOT NULL);
CREATE INDEX revisions_by_outcome ON revisions (outcome, id);

-- `run` is the first revision of the group. A run of `tune` began where a decision then reported round 1.
ALTER TABLE revisions ADD COLUMN run INTEGER NOT NULL DEFAULT 0;
CREATE TEMP TABLE first_rounds AS
    SELECT time FROM events WHERE kind = 'decision' AND json_extract(details, '$.round') = 1;
CREATE TEMP TABLE starts (id INTEGER PRIMARY KEY);
INSERT INTO starts
    SELECT id FROM (
        SELECT id, time, action, lag(action, 1, '') OVER by_id AS previous, lead(time, 1, 1e99) OVER by_id AS until
        FROM revisions WINDOW by_id AS (ORDER BY id)
    ) AS this
    WHERE action NOT LIKE 'tune%' OR previous NOT LIKE 'tune%'
        OR EXISTS (SELECT 1 FROM first_rounds WHERE first_rounds.time BETWEEN this.time AND this.until);
UPDATE revisions SET run = (SELECT max(id) FROM starts WHERE starts.id <= revisions.id);
CREATE INDEX revisions_by_run ON revisions (run, id);
DROP TABLE first_rounds;
DROP TABLE starts;

-- Version 1 marked a service's lightpaths by starting their ids with its own.
ALTER TABLE services ADD COLUMN state TEXT NOT NULL DEFAULT 'ended';
CREATE TABLE service_lightpaths (lightpath TEXT PRIMARY KEY, service TEXT NOT NULL);
CREATE TEMP TABLE carried AS
    SELECT revisions.id AS revision, json_extract(value, '$.lightpath.id') AS lightpath,
        substr(json_extract(value, '$.lightpath.id'), 1, 12) AS service, json_extract(value, '$.mode.rate_gbps') AS gbps
    FROM revisions, json_each(circuits)
    WHERE instr(circuits, '"svc-') AND json_extract(value, '$.lightpath.id') GLOB 'svc-????????-?*';
INSERT INTO service_lightpaths
    SELECT DISTINCT lightpath, service FROM carried WHERE service IN (SELECT id FROM services);
UPDATE services SET state = 'down' WHERE id IN (
    SELECT service FROM carried
    WHERE revision = (SELECT max(id) FROM revisions WHERE outcome = 'applied' AND action != 'restore')
);
UPDATE services SET state = coalesce((
    SELECT CASE WHEN sum(carried.gbps) < services.gbps THEN 'degraded' ELSE 'active' END FROM carried
    WHERE service = services.id AND revision = (SELECT max(id) FROM revisions WHERE outcome = 'applied')
    GROUP BY service
), state);
DROP TABLE carried;

-- Version 1 promised to keep its decisions for good, so only later ones expire.
ALTER TABLE events ADD COLUMN expires INTEGER NOT NULL DEFAULT 0;
CREATE INDEX expiring_events ON events (id) WHERE expires;

CREATE TABLE job_results (job INTEGER PRIMARY KEY, data BLOB NOT NULL);
"""

_VERSION_3 = """
-- The links whose light a change may have moved, and when it ended. Both are null in earlier revisions.
ALTER TABLE revisions ADD COLUMN links TEXT;
ALTER TABLE revisions ADD COLUMN ended REAL;
CREATE INDEX revisions_by_end ON revisions (ended);

-- The circuits that a pending scan is trying out, which are in no plan.
ALTER TABLE revisions ADD COLUMN tried TEXT NOT NULL DEFAULT '[]';
"""

_VERSION_4 = """
-- What a revision changed is kept for as long as its plan is. `run_changes` is null where it equals `changes`.
CREATE TABLE descriptions (revision INTEGER PRIMARY KEY, capacity_gbps REAL, changes TEXT NOT NULL, run_changes TEXT);
CREATE TRIGGER drop_changes AFTER DELETE ON contents BEGIN
    UPDATE descriptions SET changes = '[]', run_changes = NULL WHERE revision = old.revision;
END;

ALTER TABLE trend ADD COLUMN capacity_gbps REAL;
ALTER TABLE trend ADD COLUMN working_capacity_gbps REAL;
ALTER TABLE trend ADD COLUMN settling_capacity_gbps REAL;
ALTER TABLE plans ADD COLUMN capacity_gbps REAL;
ALTER TABLE readings ADD COLUMN settling INTEGER NOT NULL DEFAULT 0;
"""

MIGRATIONS = (_VERSION_1, _VERSION_2, _VERSION_3, _VERSION_4)
"""Script n takes the schema from version n to n + 1. A script that has been released never changes."""
