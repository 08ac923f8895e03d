package migrate

import (
	"context"
	"debug/buildinfo"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// userHZ is the unit of the times in /proc, on every architecture.
const userHZ = 100

// process is told from a later one with the same pid by its start.
type process struct {
	pid, parent int
	name        string
	ended       bool
	start       time.Duration // after boot
}

// parseStat reads a line of /proc/PID/stat, whose name may hold any character.
func parseStat(line string) (p process, ok bool) {
	const stateField, parentField, startField = 0, 1, 19
	open, end := strings.Index(line, " ("), strings.LastIndex(line, ") ")
	if open < 0 || end < open+2 {
		return p, false
	}
	fields := strings.Fields(line[end+2:])
	if len(fields) <= startField {
		return p, false
	}
	p.name, p.ended = line[open+2:end], fields[stateField] == "Z" || fields[stateField] == "X"
	p.pid, _ = strconv.Atoi(line[:open])
	p.parent, _ = strconv.Atoi(fields[parentField])
	ticks, err := strconv.ParseInt(fields[startField], 10, 64)
	p.start = time.Duration(ticks) * (time.Second / userHZ)
	return p, err == nil && p.pid > 0
}

func findProcess(pid int) (process, bool) {
	p, ok := parseStat(process{pid: pid}.read("stat"))
	return p, ok && !p.ended
}

func (p process) file(name string) string { return fmt.Sprintf("/proc/%d/%s", p.pid, name) }

// read and link return nothing for a process that has ended.
func (p process) read(name string) string {
	data, _ := os.ReadFile(p.file(name))
	return string(data)
}

func (p process) link(name string) string {
	target, _ := os.Readlink(p.file(name))
	return strings.TrimSuffix(target, " (deleted)")
}

func (p process) list(name string) []string {
	return strings.Split(strings.TrimSuffix(p.read(name), "\x00"), "\x00")
}

// kind tells the two daemons apart, whatever they are called: only one is written in Go.
func (p process) kind() string {
	if _, err := buildinfo.ReadFile(p.file("exe")); err == nil {
		return "olsdnd"
	}
	return "olsrd"
}

func (p process) alive() bool {
	now, ok := findProcess(p.pid)
	return ok && now.start == p.start
}

func (p process) started() time.Time {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &now)
	return time.Now().Add(p.start - time.Duration(now.Nano()))
}

// end sends a signal, and reports whether the process ended in time.
func (p process) end(signal unix.Signal, limit time.Duration) bool {
	if p.alive() {
		_ = unix.Kill(p.pid, signal)
	}
	return await(context.Background(), limit, func() bool { return !p.alive() })
}

// namedOlsrd lists the processes in our network namespace that run a program
// called olsrd. An init script has that name too, but runs a shell.
func namedOlsrd() (found []process) {
	ours := process{pid: os.Getpid()}.link("ns/net")
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if p := (process{pid: pid}); err != nil || !strings.HasPrefix(filepath.Base(p.link("exe")), "olsrd") || p.link("ns/net") != ours {
			continue
		}
		if p, ok := findProcess(pid); ok && (p.name == "olsrd" || p.name == "olsrd6") {
			found = append(found, p)
		}
	}
	return found
}

// launched lists the processes that the launcher has started, whatever they have become.
func launched() (found []process) {
	data, _ := os.ReadFile(trialFile)
	for line := range strings.Lines(string(data)) {
		if p, ok := parseStat(line); ok && p.alive() {
			found = append(found, p)
		}
	}
	return found
}

// lockHolder returns the process that holds a lock file, olsdnd's or a worker's.
func lockHolder(path string) (process, bool) {
	f, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return process{}, false
	}
	defer f.Close()
	lock := unix.Flock_t{Type: unix.F_WRLCK}
	if unix.FcntlFlock(f.Fd(), unix.F_GETLK, &lock) != nil || lock.Type == unix.F_UNLCK {
		return process{}, false
	}
	return findProcess(int(lock.Pid))
}
