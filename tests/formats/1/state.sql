PRAGMA application_id = 1415009861;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE baselines (device TEXT, port TEXT, settings TEXT NOT NULL, PRIMARY KEY (device, port));
INSERT INTO "baselines" VALUES('xpdr-A','och-2','{"component": true, "carrier": {"frequency": null, "target-output-power": null, "operational-mode": null}, "switches": [], "channel": null, "allocation": null, "index": "10001"}');
INSERT INTO "baselines" VALUES('xpdr-C','och-1','{"component": true, "carrier": {"frequency": null, "target-output-power": null, "operational-mode": null}, "switches": [], "channel": null, "allocation": null, "index": "10000"}');
CREATE TABLE events (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        time REAL NOT NULL,
        kind TEXT NOT NULL,
        actor TEXT NOT NULL,
        message TEXT NOT NULL,
        details TEXT NOT NULL
    );
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "facts" VALUES('addresses','{"roadm-A": "127.0.0.1:34533", "roadm-B": "127.0.0.1:39121", "roadm-C": "127.0.0.1:43571", "roadm-D": "127.0.0.1:40039", "xpdr-A": "127.0.0.1:33025", "xpdr-B": "127.0.0.1:41299", "xpdr-C": "127.0.0.1:33709", "xpdr-D": "127.0.0.1:32875"}');
INSERT INTO "facts" VALUES('topology','{"network":{"format":1,"name":"square","spectrum":{"start_thz":191.325,"slot_ghz":12.5,"slots":40},"fiber":{"loss_db_per_km":0.2,"beta2_ps2_per_km":-21.7,"gamma_per_w_km":1.3,"max_span_km":80.0},"amplifier":{"noise_figure_db":5.0},"physics":{"nli_scale":1.0,"self_channel":true,"signal_width":"baud","reference_thz":193.7},"launch_psd_uw_per_ghz":20.0,"psd_range_uw_per_ghz":[8.0,40.0],"transceiver_snr_db":24.0,"nodes":[{"name":"A","grid":{"center_step_ghz":6.25,"width_step_ghz":12.5,"min_width_ghz":12.5,"max_width_ghz":500.0,"range_thz":[191.325,191.825]},"ports":[{"names":["xpdr-A/och-1","xpdr-A/och-2"],"modes":null,"bank":null,"tuning_range_thz":null,"power_range_dbm":null}]},{"name":"B","grid":{"center_step_ghz":6.25,"width_step_ghz":12.5,"min_width_ghz":12.5,"max_width_ghz":500.0,"range_thz":[191.325,191.825]},"ports":[{"names":["xpdr-B/och-1","xpdr-B/och-2"],"modes":null,"bank":null,"tuning_range_thz":null,"power_range_dbm":null}]},{"name":"C","grid":{"center_step_ghz":6.25,"width_step_ghz":12.5,"min_width_ghz":12.5,"max_width_ghz":500.0,"range_thz":[191.325,191.825]},"ports":[{"names":["xpdr-C/och-1","xpdr-C/och-2"],"modes":null,"bank":null,"tuning_range_thz":null,"power_range_dbm":null}]},{"name":"D","grid":{"center_step_ghz":6.25,"width_step_ghz":12.5,"min_width_ghz":12.5,"max_width_ghz":500.0,"range_thz":[191.325,191.825]},"ports":[{"names":["xpdr-D/och-1","xpdr-D/och-2"],"modes":null,"bank":null,"tuning_range_thz":null,"power_range_dbm":null}]}],"links":[{"id":"A-B","a":"A","b":"B","km":240.0},{"id":"B-C","a":"B","b":"C","km":240.0},{"id":"C-D","a":"C","b":"D","km":240.0},{"id":"D-A","a":"D","b":"A","km":240.0}],"modes":[{"id":"100G","modulation":"PM-16QAM","baud_gbd":32.0,"width_ghz":50.0,"rate_gbps":100.0,"required_snr_db":7.0,"threshold_refers_to":"receiver","penalty_db":0.0},{"id":"200G","modulation":"PM-16QAM","baud_gbd":32.0,"width_ghz":50.0,"rate_gbps":200.0,"required_snr_db":13.5,"threshold_refers_to":"receiver","penalty_db":0.0},{"id":"400G","modulation":"PM-16QAM","baud_gbd":32.0,"width_ghz":50.0,"rate_gbps":400.0,"required_snr_db":23.5,"threshold_refers_to":"receiver","penalty_db":0.0}],"traffic":[],"demands":[],"foreign_channels":[{"id":"theirs","route":["A","B","C"],"center_thz":191.8,"width_ghz":50.0,"baud_gbd":32.0}]},"roadms":{"A":"roadm-A","B":"roadm-B","C":"roadm-C","D":"roadm-D"},"degrees":{"A-B":{"A":"DEG1","B":"DEG1"},"D-A":{"A":"DEG2","D":"DEG2"},"B-C":{"B":"DEG2","C":"DEG1"},"C-D":{"C":"DEG2","D":"DEG1"}},"terminals":{"xpdr-A/och-1":{"node":"A","device":"xpdr-A","port":"och-1","add_drop_port":"SRG1-PP1","bank":null,"mode_set":0},"xpdr-A/och-2":{"node":"A","device":"xpdr-A","port":"och-2","add_drop_port":"SRG1-PP2","bank":null,"mode_set":0},"xpdr-B/och-1":{"node":"B","device":"xpdr-B","port":"och-1","add_drop_port":"SRG1-PP1","bank":null,"mode_set":1},"xpdr-B/och-2":{"node":"B","device":"xpdr-B","port":"och-2","add_drop_port":"SRG1-PP2","bank":null,"mode_set":1},"xpdr-C/och-1":{"node":"C","device":"xpdr-C","port":"och-1","add_drop_port":"SRG1-PP1","bank":null,"mode_set":2},"xpdr-C/och-2":{"node":"C","device":"xpdr-C","port":"och-2","add_drop_port":"SRG1-PP2","bank":null,"mode_set":2},"xpdr-D/och-1":{"node":"D","device":"xpdr-D","port":"och-1","add_drop_port":"SRG1-PP1","bank":null,"mode_set":3},"xpdr-D/och-2":{"node":"D","device":"xpdr-D","port":"och-2","add_drop_port":"SRG1-PP2","bank":null,"mode_set":3}},"mode_sets":[{"100G":"1","200G":"2","400G":"3"},{"100G":"1","200G":"2","400G":"3"},{"100G":"1","200G":"2","400G":"3"},{"100G":"1","200G":"2","400G":"3"}],"banks":{"roadm-A":{},"roadm-B":{},"roadm-C":{},"roadm-D":{}},"notes":[]}');
INSERT INTO "facts" VALUES('calibration','{"documented":"24e02f40b9b13dd2721e38bc80220b51e564f2f7f8dca5d50f19718e701eea9e","network":{"format":1,"name":"square","spectrum":{"start_thz":191.325,"slot_ghz":12.5,"slots":40},"fiber":{"loss_db_per_km":0.2,"beta2_ps2_per_km":-21.7,"gamma_per_w_km":1.3,"max_span_km":80.0},"amplifier":{"noise_figure_db":5.0},"physics":{"nli_scale":1.0,"self_channel":true,"signal_width":"baud","reference_thz":193.7},"launch_psd_uw_per_ghz":20.0,"psd_range_uw_per_ghz":[8.0,40.0],"transceiver_snr_db":23.0,"nodes":[],"links":[{"id":"A-B","a":"A","b":"B","km":240.0},{"id":"B-C","a":"B","b":"C","km":240.0},{"id":"C-D","a":"C","b":"D","km":240.0},{"id":"D-A","a":"D","b":"A","km":240.0}],"modes":[{"id":"100G","modulation":"PM-16QAM","baud_gbd":32.0,"width_ghz":50.0,"rate_gbps":100.0,"required_snr_db":7.0,"threshold_refers_to":"receiver","penalty_db":0.0},{"id":"200G","modulation":"PM-16QAM","baud_gbd":32.0,"width_ghz":50.0,"rate_gbps":200.0,"required_snr_db":13.5,"threshold_refers_to":"receiver","penalty_db":0.0},{"id":"400G","modulation":"PM-16QAM","baud_gbd":32.0,"width_ghz":50.0,"rate_gbps":400.0,"required_snr_db":23.5,"threshold_refers_to":"receiver","penalty_db":0.0}],"traffic":[],"demands":[],"foreign_channels":[]}}');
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
CREATE TABLE readings (time REAL NOT NULL, lightpath TEXT NOT NULL, snr_db REAL, margin_db REAL);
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
INSERT INTO "revisions" VALUES(1,1.79787099800931072235e+09,'apply','lab','applied','1 added',0.0,1,'{"format":1,"network":"square","throughput_gbps":0.0,"trace":[],"unmet":[],"drift":[],"foreign_channels":[],"lightpaths":[]}','[{"lightpath":{"id":"lp-07f296","route":["A","B"],"links":["A-B"],"mode":"100G","center_thz":191.4,"psd_uw_per_ghz":20.0,"snr_db":21.761,"margin_db":14.761,"ports":["xpdr-A/och-1","xpdr-B/och-1"],"pinned":false,"readings":[]},"mode":{"id":"100G","modulation":"PM-16QAM","baud_gbd":32.0,"width_ghz":50.0,"rate_gbps":100.0,"required_snr_db":7.0,"threshold_refers_to":"receiver","penalty_db":0.0,"dispersion_penalties":[]},"power_dbm":-1.94,"label":"tightwave:lp-07f296@de5e44","ends":[{"device":"xpdr-A","port":"och-1","device_mode":"1"},{"device":"xpdr-B","port":"och-1","device_mode":"1"}],"hops":[{"device":"roadm-A","entry":"SRG1-PP1","exit":"DEG1"},{"device":"roadm-B","entry":"DEG1","exit":"SRG1-PP1"}],"banks":[null,null]}]',0.0,'["roadm-A", "roadm-B", "xpdr-A", "xpdr-B"]','[]');
INSERT INTO "revisions" VALUES(2,1.79787099927570152282e+09,'apply','lab','applied','1 added, 1 removed',0.0,1,'{"format":1,"network":"square","throughput_gbps":0.0,"trace":[],"unmet":[],"drift":[],"foreign_channels":[],"lightpaths":[]}','[{"lightpath":{"id":"lp-b09f42","route":["A","B","C"],"links":["A-B","B-C"],"mode":"200G","center_thz":191.35,"psd_uw_per_ghz":20.0,"snr_db":20.293,"margin_db":6.793,"ports":["xpdr-A/och-2","xpdr-C/och-1"],"pinned":true,"readings":[]},"mode":{"id":"200G","modulation":"PM-16QAM","baud_gbd":32.0,"width_ghz":50.0,"rate_gbps":200.0,"required_snr_db":13.5,"threshold_refers_to":"receiver","penalty_db":0.0,"dispersion_penalties":[]},"power_dbm":-1.94,"label":"tightwave:lp-b09f42@de5e44","ends":[{"device":"xpdr-A","port":"och-2","device_mode":"2"},{"device":"xpdr-C","port":"och-1","device_mode":"2"}],"hops":[{"device":"roadm-A","entry":"SRG1-PP2","exit":"DEG1"},{"device":"roadm-B","entry":"DEG1","exit":"DEG2"},{"device":"roadm-C","entry":"DEG1","exit":"SRG1-PP1"}],"banks":[null,null]}]',0.0,'["roadm-A", "roadm-B", "roadm-C", "xpdr-A", "xpdr-B", "xpdr-C"]','[]');
CREATE TABLE services (
        id TEXT PRIMARY KEY,
        name TEXT NOT NULL,
        a TEXT NOT NULL,
        b TEXT NOT NULL,
        gbps REAL NOT NULL,
        actor TEXT NOT NULL,
        time REAL NOT NULL
    );
CREATE TABLE trend (
        time REAL NOT NULL,
        throughput_gbps REAL NOT NULL,
        working_gbps REAL NOT NULL,
        least_margin_db REAL,
        median_margin_db REAL
    );
CREATE INDEX trend_by_time ON trend (time);
CREATE INDEX readings_by_time ON readings (time);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('revisions',2);
COMMIT;
