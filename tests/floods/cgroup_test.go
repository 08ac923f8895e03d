package floods_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

const (
	cgroupRoot   = "/sys/fs/cgroup"
	cgroupPrefix = "olsdn-test-"
)

// cgroupFiles names what differs between the kernel's two interfaces.
type cgroupFiles struct {
	limit, peak, events string
	// swap is missing where the kernel counts none. In version 1 it includes the memory.
	swap        string
	swapsInside bool
}

var (
	cgroup1 = cgroupFiles{"memory.limit_in_bytes", "memory.max_usage_in_bytes", "memory.oom_control", "memory.memsw.limit_in_bytes", true}
	cgroup2 = cgroupFiles{"memory.max", "memory.peak", "memory.events", "memory.swap.max", false}
)

// cgroup is a memory cgroup that the test has made.
type cgroup struct {
	cgroupFiles
	dir string
	// home is the test's own, to which the processes return.
	home string
}

// ownCgroup returns the test's memory cgroup, and the nearest that can have a child with a limit.
func ownCgroup() (home, parent string, files cgroupFiles, err error) {
	text, err := os.ReadFile("/proc/self/cgroup")
	if err != nil {
		return "", "", files, err
	}
	for line := range strings.Lines(string(text)) {
		switch f := strings.SplitN(strings.TrimSpace(line), ":", 3); f[1] {
		case "memory":
			home = filepath.Join(cgroupRoot, "memory", f[2])
			return home, home, cgroup1, nil
		case "":
			home = filepath.Join(cgroupRoot, f[2])
		}
	}
	// In version 2 a cgroup with processes hands no controller down, unless it is the root.
	for _, parent := range []string{home, filepath.Dir(home)} {
		if slices.Contains(words(parent, "cgroup.subtree_control"), "memory") {
			return home, parent, cgroup2, nil
		}
	}
	return "", "", files, errors.New("the test's cgroup has no memory controller")
}

func newCgroup(bytes int) (*cgroup, error) {
	home, parent, files, err := ownCgroup()
	if err != nil {
		return nil, err
	}
	removeAbandoned(parent)
	dir, err := os.MkdirTemp(parent, fmt.Sprint(cgroupPrefix, os.Getpid(), "-"))
	if err != nil {
		return nil, err
	}
	g, swap := &cgroup{files, dir, home}, 0
	if g.swapsInside {
		swap = bytes
	}
	if err = setNumber(dir, g.limit, bytes); err == nil {
		if err = setNumber(dir, g.swap, swap); err == nil || errors.Is(err, fs.ErrNotExist) {
			return g, nil
		}
	}
	return nil, errors.Join(err, g.remove())
}

// removeAbandoned removes the cgroups of tests that were killed. The kernel refuses any that is in use.
func removeAbandoned(parent string) {
	dirs, _ := filepath.Glob(filepath.Join(parent, cgroupPrefix+"*"))
	for _, dir := range dirs {
		var pid int
		if _, err := fmt.Sscanf(filepath.Base(dir), cgroupPrefix+"%d-", &pid); err == nil && errors.Is(syscall.Kill(pid, 0), syscall.ESRCH) {
			_ = os.Remove(dir)
		}
	}
}

func (g *cgroup) admit(pid int) error { return setNumber(g.dir, "cgroup.procs", pid) }

// remove fails while a process is still on its way out.
func (g *cgroup) remove() error {
	for _, word := range words(g.dir, "cgroup.procs") {
		pid, _ := strconv.Atoi(word)
		_ = setNumber(g.home, "cgroup.procs", pid) // it may have ended
	}
	return os.Remove(g.dir)
}

// words returns none for a file that cannot be read.
func words(dir, file string) []string {
	text, _ := os.ReadFile(filepath.Join(dir, file))
	return strings.Fields(string(text))
}

// number reads the one after a label, or with no label the first.
func number(dir, file, label string) (int, error) {
	all := append([]string{""}, words(dir, file)...)
	if i := slices.Index(all, label); i >= 0 && i+1 < len(all) {
		return strconv.Atoi(all[i+1])
	}
	return 0, fmt.Errorf("%s/%s has no number for %q", dir, file, label)
}

func setNumber(dir, file string, n int) error {
	f, err := os.OpenFile(filepath.Join(dir, file), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteString(strconv.Itoa(n))
	return errors.Join(err, f.Close())
}
