# shellcheck shell=bash
# One step for each boot, in this order.

# Files whose writer has closed them, as sha256sum lists them. It is not in the store.
CLOSED=/var/closed

make_store() {
  echo "Linux $(uname -r), $(systemctl --version | head -n 1), $(hotrapfs --version)"
  systemctl start ssd.mount hdd.mount
  mkdir /ssd/store /hdd/store
  hotrapfs mount /ssd/store /hdd/store /data -o fast_size=128M
  hotrapfs import /usr/bin /data/bin
  umount /data
  grep '^/ssd/store:/hdd/store ' /usr/share/doc/hotrapfs/operating.md | tee --append /etc/fstab
}

# The fstab line has `nofail`, so the boot does not wait for the mount.
await_mount_job() {
  while [[ -n $(systemctl list-jobs --no-legend data.mount) ]]; do sleep 0.5; done
}

expect_store() {
  await_mount_job
  systemctl --quiet is-active data.mount || fail "the boot did not mount the store"
  diff --recursive --no-dereference /usr/bin /data/bin
}

# Never syncs, so only a clean shutdown keeps its last files.
write_forever() {
  local number sum
  mkdir "/data/$1"
  for ((number = 0; ; ++number)); do
    sum=$(head --bytes=$((RANDOM * $1)) /dev/urandom | tee "/data/$1/$number" | sha256sum)
    echo "${sum%-}/data/$1/$number" >>"$CLOSED"
  done
}

reboot_under_load() {
  expect_store
  local scale
  for scale in 1 8 64; do
    systemd-run --quiet --property=RequiresMountsFor=/data -- \
      bash -eo pipefail -c "source /trial/boot.sh; write_forever $scale"
  done
  local before
  before=$(figure /data slow.written_bytes)
  until (($(figure /data slow.written_bytes) > before + (32 << 20))); do sleep 1; done
  echo "Rebooting while three programs write, and data moves to the slow disk"
}

nothing_is_lost() {
  expect_store
  sha256sum --quiet --check "$CLOSED"
  echo "All $(wc --lines <"$CLOSED") files that were closed are whole"
  systemctl stop data.mount
  hotrapfs check --deep /ssd/store /hdd/store
  find /ssd -printf '%p %s %T@\n' | sort >/var/ssd
}

without_a_disk() {
  systemctl start ssd.mount
  await_mount_job
  systemctl --quiet is-active multi-user.target || fail "the boot did not finish"
  ! mountpoint --quiet /data || fail "the store is mounted without its slow disk"
  ! mount /data || fail "the store can be mounted without its slow disk"
  find /ssd -printf '%p %s %T@\n' | sort | diff /var/ssd -
  [[ -z $(find /hdd /data -mindepth 1) ]] || fail "something was written to a bare mount point"
}

serve_nfs() {
  if ! grep --quiet fuse.hotrapfs /etc/fstab; then
    make_store
    systemctl daemon-reload
    systemctl start data.mount
  fi
  expect_store
  echo '/data 127.0.0.1(rw,fsid=1,no_subtree_check,no_root_squash)' >/etc/exports
  systemctl start nfs-server.service
  local version held
  for version in 3 4.2; do
    mount -t nfs -o "vers=$version" 127.0.0.1:/data /mnt
    cp --archive /usr/share/doc "/mnt/copy"
    mv /mnt/copy "/mnt/$version"
    diff --recursive --no-dereference /usr/share/doc "/data/$version"
    hotrapfs evict /data >/dev/null

    # The client's file handle must outlast a restart of the server and of the store.
    exec {held}</mnt/bin/bash
    systemctl stop nfs-server.service
    systemctl restart data.mount
    systemctl start nfs-server.service
    cmp /usr/bin/bash - <&"$held"
    exec {held}<&-

    diff --recursive --no-dereference /usr/share/doc "/mnt/$version"
    rm --recursive "/mnt/${version:?}"
    [[ ! -e /data/$version ]] || fail "a tree that the client removed is still there"
    umount /mnt
    echo "NFS $version: copied, renamed, read from the slow disk after a restart, and removed"
  done
}
