#!/bin/busybox sh
# shellcheck shell=dash
# The guest's first process: enters the host's file system, runs /command and powers off.
# The serial ports carry the kernel's log, stdout, stderr and the exit status, in that order.

/bin/busybox --install -s /bin
mount -t devtmpfs dev /dev
for port in 1 2 3; do
  stty -F /dev/ttyS$port raw -echo
done

enter_host() {
  mount -t virtiofs host /host || return
  mount -o bind /host /guest
  mount -o remount,bind,ro /guest
  mount -t proc proc /guest/proc
  mount -t sysfs sys /guest/sys
  mount -t cgroup2 cgroup /guest/sys/fs/cgroup
  mount -o bind /dev /guest/dev
  mkdir -p /dev/shm
  mount -t tmpfs shm /guest/dev/shm
  mount -t tmpfs -o mode=755 run /guest/run
  mount -t tmpfs tmp /guest/tmp
  ln -s /proc/self/fd /dev/fd
  ln -s /proc/self/fd/0 /dev/stdin
  ln -s /proc/self/fd/1 /dev/stdout
  ln -s /proc/self/fd/2 /dev/stderr
  while read -r mode folder; do
    mkdir -p "/guest$folder"
    mount -o bind "/host$folder" "/guest$folder"
    mount -o "remount,bind,$mode" "/guest$folder"
  done </shares
  ip link set lo up
}

# The command becomes a service, which also ends the guest.
boot_systemd() {
  mount -t virtiofs host /host || return
  mount -o bind "/host$1" /guest
  mount -t tmpfs -o mode=755 run /guest/run
  cp /command /guest/run/command
  cat >/guest/run/run-command <<'TEXT'
bash /run/command </dev/null >/dev/ttyS1 2>/dev/ttyS2
echo $? >/dev/ttyS3
for port in 1 2 3; do stty -F /dev/ttyS$port raw; done
echo b >/proc/sysrq-trigger
TEXT
  units=/guest/run/systemd/system
  mkdir -p $units/multi-user.target.wants
  printf '[Service]\nExecStart=/bin/sh /run/run-command\n' >$units/command.service
  ln -s ../command.service $units/multi-user.target.wants
  exec switch_root /guest /lib/systemd/systemd
}

if [ -s /boot ]; then
  boot_systemd "$(cat /boot)"
fi
mount -t proc proc /proc
if enter_host; then
  cp /command /guest/run/command
  chroot /guest /bin/bash /run/command </dev/null >/dev/ttyS1 2>/dev/ttyS2
  echo $? >/dev/ttyS3
fi
# Setting a port's mode waits for its output to drain.
for port in 1 2 3; do
  stty -F /dev/ttyS$port raw
done
echo b >/proc/sysrq-trigger
reboot -f
