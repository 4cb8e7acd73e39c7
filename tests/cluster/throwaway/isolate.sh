#!/usr/bin/env bash
# isolate.sh FOLDER COMMAND...
# Runs COMMAND where a Kubernetes node can do nothing lasting to the machine: in namespaces of its own, with no
# route out, in a cgroup subtree below the caller's, with the kernel's settings read-only, and with /run,
# /var/lib and /var/log replaced. When COMMAND ends, so does its PID namespace, with every process and mount.
set -euo pipefail

hierarchies() { findmnt --noheadings --list --types cgroup,cgroup2 --output TARGET; }

own_cgroup() {
  local hierarchy=$1 options
  options=,$(findmnt --noheadings --output FS-OPTIONS "$hierarchy"),
  while IFS=: read -r _ controllers path; do
    if [[ -z $controllers && $(stat -f -c %T "$hierarchy") == cgroup2fs ]] \
      || [[ -n $controllers && $options == *,$controllers,* ]]; then
      echo "$hierarchy${path%/}"
    fi
  done </proc/self/cgroup
}

outside() {
  groups=()
  trap 'for group in "${groups[@]}"; do remove_cgroup "$group"; done' EXIT
  for hierarchy in $(hierarchies); do
    parent=$(own_cgroup "$hierarchy")
    group=${parent:?no cgroup in $hierarchy}/mixcascade-e2e-$$
    mkdir "$group"
    groups+=("$group")
    for file in cpuset.cpus cpuset.mems; do
      if [[ -e $group/$file ]]; then cat "$parent/$file" >"$group/$file"; fi
    done
    # Niceness does not count between cgroups, so `nice make e2e` is turned into the same weight.
    if [[ -e $group/cpu.shares ]]; then
      awk -v niceness="$(nice)" 'BEGIN { print int(1024 / 1.25 ^ niceness) }' >"$group/cpu.shares"
    fi
  done
  (
    for group in "${groups[@]}"; do echo "$BASHPID" >"$group/cgroup.procs"; done
    MIXCASCADE_CGROUPS="${groups[*]}" exec unshare --net --mount --uts --ipc --cgroup --pid --mount-proc \
      --kill-child bash "$0" "$@"
  ) &
  child=$!
  trap 'kill -KILL "$child" 2>/dev/null' INT TERM HUP
  wait "$child" 2>/dev/null
}

# The kernel takes a moment to end the last processes.
remove_cgroup() {
  for _ in $(seq 300); do
    if find "$1" -depth -type d -exec rmdir {} + 2>/dev/null; then return 0; fi
    sleep 0.1
  done
  echo "could not remove $1" >&2
}

inside() {
  local folder=$1
  shift
  hostname node
  mount -t tmpfs tmpfs /run
  for place in /var/lib /var/log; do
    mkdir -p "$folder$place"
    mount --bind "$folder$place" "$place"
  done
  show_only_own_cgroups
  freeze_kernel_settings
  mount --make-rshared /
  make_network
  unset MIXCASCADE_CGROUPS
  # This shell stays as process 1, to reap what containerd's shims leave.
  "$@" &
  wait $!
}

show_only_own_cgroups() {
  mkdir /run/cgroup
  mount -t tmpfs tmpfs /run/cgroup
  for group in $MIXCASCADE_CGROUPS; do
    name=$(cut -d/ -f5 <<<"$group")
    mkdir "/run/cgroup/$name"
    mount --bind "$group" "/run/cgroup/$name"
  done
  find /sys/fs/cgroup -maxdepth 1 -type l -exec cp -P {} /run/cgroup \;
  umount --recursive /sys
  mount -t sysfs sysfs /sys
  mount -o remount,bind,ro /sys
  mount --move /run/cgroup /sys/fs/cgroup
}

# Only /proc/sys/net belongs to a namespace. The kubelet insists on six machine-wide values, and is shown files
# that hold them.
freeze_kernel_settings() {
  mount --bind /proc/sys /proc/sys
  mount --bind /proc/sys/net /proc/sys/net
  mount -o remount,bind,ro /proc/sys
  for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
    kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
    file=$(mktemp -p /run)
    echo "${setting#*=}" >"$file"
    mount --bind "$file" "/proc/sys/${setting%=*}"
  done
}

# Two hosts on one wire: the node, and "user", from which the tests reach it. Neither has a default route.
make_network() {
  ip link set lo up
  ip netns add user
  ip link add wire type veth peer name wire netns user
  ip address add 192.0.2.1/24 dev wire
  ip link set wire up
  ip -n user address add 192.0.2.2/24 dev wire
  ip -n user link set wire up
  ip -n user link set lo up
  echo 1 >/proc/sys/net/ipv4/ip_forward
  echo 1 >/proc/sys/net/bridge/bridge-nf-call-iptables
}

if [[ $$ == 1 && -n ${MIXCASCADE_CGROUPS:-} ]]; then inside "$@"; else outside "$@"; fi
