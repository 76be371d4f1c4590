# This folder is the container's /etc/rulmon: put priors here too.
gateway: line3
broker: {host: broker}
state_dir: /var/lib/rulmon
max_assets: 10000 # for more, raise mem_limit too
stall_timeout: 120 # a stuck daemon exits, and is restarted
streams:
  - {topic: "sensors/{asset}", threshold: 7.1, expected_life: 20000}
web: {host: 0.0.0.0, port: 8317}
