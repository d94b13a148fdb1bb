# Two sites, each with a ROADM and a transponder. Every name and figure is an example.
# `tightwave trust` records the host keys, and `tightwave inspect` tells what else your devices need here.
format: 1

devices:
  - {name: roadm-north, host: roadm-north.lab.example, username: tightwave, password_env: ROADM_PASSWORD, node: North}
  - {name: roadm-south, host: roadm-south.lab.example, username: tightwave, password_env: ROADM_PASSWORD, node: South}
  - name: transponder-north
    host: transponder-north.lab.example
    username: tightwave
    key_file: id_ed25519
    patches: # Tightwave uses only the ports that are listed here
      - {port: line-1, roadm: roadm-north, roadm_port: SRG1-PP1}
      - {port: line-2, roadm: roadm-north, roadm_port: SRG1-PP2}
  - name: transponder-south
    host: transponder-south.lab.example
    username: tightwave
    key_file: id_ed25519
    patches:
      - {port: line-1, roadm: roadm-south, roadm_port: SRG1-PP1}
      - {port: line-2, roadm: roadm-south, roadm_port: SRG1-PP2}

known_hosts_file: known_hosts

network: # what the devices cannot tell
  name: lab
  fiber: {loss_db_per_km: 0.21, max_span_km: 80}
  amplifier: {noise_figure_db: 5.5}
  links:
    - {a: North, b: South, km: 160}

waits:
  settle_s: 60
  sample_s: 10
