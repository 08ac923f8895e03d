package lab

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A lab's folder holds a lock file, locked for as long as the lab's process lives.
const (
	dirPrefix = "olsdn-lab-"
	lockName  = "lab.lock"
)

// markerOf is the environment entry that every process of a lab inherits.
func markerOf(dir string) string { return "OLSDN_LAB=" + dir }

// claimDir makes the lab's folder. The lock gets its name only once it is
// held, so that Sweep never takes a new lab for a dead one.
func (l *Lab) claimDir() (err error) {
	if l.Dir, err = os.MkdirTemp("", dirPrefix); err != nil {
		return err
	}
	if l.lock, err = os.CreateTemp(l.Dir, "."); err != nil {
		return err
	}
	if err := unix.Flock(int(l.lock.Fd()), unix.LOCK_EX); err != nil {
		return err
	}
	return os.Rename(l.lock.Name(), filepath.Join(l.Dir, lockName))
}

// labDirs lists this user's labs, by whether their process lives.
func labDirs() (live, dead []string) {
	entries, _ := os.ReadDir(os.TempDir()) // without the folder there are no labs
	for _, entry := range entries {
		if ours, _ := filepath.Match(dirPrefix+"*", entry.Name()); !ours || !entry.IsDir() {
			continue
		}
		if info, err := entry.Info(); err != nil || int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid() {
			continue
		}
		dir := filepath.Join(os.TempDir(), entry.Name())
		lock, err := os.Open(filepath.Join(dir, lockName))
		if err != nil {
			continue
		}
		if unix.Flock(int(lock.Fd()), unix.LOCK_SH|unix.LOCK_NB) == nil {
			dead = append(dead, dir)
		} else {
			live = append(live, dir)
		}
		lock.Close()
	}
	return live, dead
}

// sweep removes what killed labs left: their folders, and processes that had
// forked away from their parent. It returns how many labs that was.
func sweep() int {
	_, dead := labDirs()
	for _, dir := range dead {
		killAll(func(proc string) bool { return hasMarker(proc, dir) })
		os.RemoveAll(dir)
	}
	return len(dead)
}

func hasMarker(proc, dir string) bool {
	environment, _ := os.ReadFile(proc + "/environ") // unreadable: not ours, or gone
	return slices.ContainsFunc(bytes.Split(environment, []byte{0}), func(entry []byte) bool {
		return string(entry) == markerOf(dir)
	})
}

// processes lists the other processes whose folder under /proc matches.
func processes(match func(proc string) bool) []int {
	entries, _ := os.ReadDir("/proc") // a lab cannot have started without it
	var pids []int
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil && pid != os.Getpid() && match("/proc/"+entry.Name()) {
			pids = append(pids, pid)
		}
	}
	return pids
}

// killAll looks again after each round, since a process may fork as it is killed.
func killAll(match func(proc string) bool) {
	for range 200 {
		pids := processes(match)
		if len(pids) == 0 {
			return
		}
		for _, pid := range pids {
			_ = unix.Kill(pid, unix.SIGKILL) // it may have ended meanwhile
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// inNodes matches the processes in the nodes' network namespaces. Those are
// held open, so their inode numbers cannot have passed to someone else.
func inNodes(nodes ...*Node) func(proc string) bool {
	inodes := map[uint64]bool{}
	for _, n := range nodes {
		var stat unix.Stat_t
		if n.ns != nil && unix.Fstat(int(n.ns.net.Fd()), &stat) == nil {
			inodes[stat.Ino] = true
		}
	}
	return func(proc string) bool {
		var stat unix.Stat_t
		return unix.Stat(proc+"/ns/net", &stat) == nil && inodes[stat.Ino]
	}
}

// Pids lists every process in the node, also those that forked away.
func (n *Node) Pids() []int {
	return processes(inNodes(n))
}
