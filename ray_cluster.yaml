# A Ray cluster on a lab's own Linux machines, with this checkout installed on each. See docs/how-to/ray-cluster.md.
# Fill in HEAD_IP, WORKER_IP and SSH_USER, then run from this folder:  ray up ray_cluster.yaml
# Ray's warnings that a file mount "refers to a file" are harmless.
#
# To install a changed checkout, run `ray down` and then `ray up`. Files are copied and never deleted, so after
# removing a module, delete ~/irsexp-cluster/source on the nodes.
# After `ray down`, the workers follow the head within about two minutes. Files and results stay. To remove everything,
# delete on each node ~/irsexp-cluster, ~/.cache/irsexp, ~/.ray, ~/ray_bootstrap_*, and the irsexp-cluster line that
# was added to ~/.bashrc.
cluster_name: irsexp
auth_mode: token # `ray up` makes ~/.ray/auth_token here if there is none, and copies it to the nodes

provider:
  type: local
  head_ip: HEAD_IP
  worker_ips: [WORKER_IP] # any number of them, with commas between

# A launch asks the autoscaler for the cores that its work can use. With the `local` provider every listed machine is
# always a node, so these two keys matter once you name a cloud provider and its node types above.
upscaling_speed: 10 # the launch already limits what it asks for
idle_timeout_minutes: 2

auth:
  ssh_user: SSH_USER
  # The head gets a copy of this key to reach the workers, so make one for this cluster alone, with no passphrase.
  ssh_private_key: ~/.ssh/irsexp_cluster

# Only what pip needs. Ray reads every file under a mount, excluded or not, so the whole checkout would include .venv.
file_mounts:
  ~/irsexp-cluster/source/README.md: README.md
  ~/irsexp-cluster/source/constraints.txt: constraints.txt
  ~/irsexp-cluster/source/pyproject.toml: pyproject.toml
  ~/irsexp-cluster/source/ray_cluster.yaml: ray_cluster.yaml
  ~/irsexp-cluster/source/engine: engine
  ~/irsexp-cluster/source/examples: examples
  ~/irsexp-cluster/source/experiments: experiments
  ~/irsexp-cluster/source/irs_core: irs_core
  ~/irsexp-cluster/source/irsexp_base: irsexp_base
  ~/irsexp-cluster/source/scripts: scripts
  ~/irsexp-cluster/source/tasks: tasks
rsync_exclude: ["**/__pycache__"]

setup_commands:
  # Every node needs the same Python, down to the patch level. Name another one here if python3 differs between them.
  - python3 -m venv ~/irsexp-cluster/venv
  - cd ~/irsexp-cluster && venv/bin/python -m pip install --quiet --constraint source/constraints.txt ./source
  # Compiled now, so that a node can take trials as soon as it joins.
  - ~/irsexp-cluster/venv/bin/python -I -c "from irs_core.solving import warm_up; warm_up('joint')"
  # `ray exec` and `ray down` need `ray` in a login shell. The account's other commands stay as they are.
  - cd ~/irsexp-cluster && mkdir -p bin && ln -sf ../venv/bin/ray ../venv/bin/irsexp bin/
  - >-
    grep -qs irsexp-cluster/bin ~/.bashrc ||
    printf '\n%s\n' 'export PATH="$HOME/irsexp-cluster/bin:$PATH" RAY_AUTH_MODE=token' >> ~/.bashrc

# A node takes the address at which SSH reached it. Ray's head sends one report even with usage statistics off,
# so that report is given a closed port on loopback. The second autoscaler, Ray's default, never starts the workers
# of a `local` provider, so the first is chosen. At Ray's own niceness of 15, one busy program on a shared machine
# would take nearly all of a worker's core.
head_start_ray_commands:
  - ray stop
  - >-
    RAY_enable_autoscaler_v2=0 RAY_worker_niceness=0
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
    ray start --head --port=6379 --node-ip-address="$(echo $SSH_CONNECTION | cut -d' ' -f3)"
    --dashboard-host=127.0.0.1 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - >-
    RAY_worker_niceness=0 RAY_USAGE_STATS_ENABLED=0
    ray start --address=$RAY_HEAD_IP:6379 --node-ip-address="$(echo $SSH_CONNECTION | cut -d' ' -f3)"
    --disable-usage-stats
