package migrate

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"
)

const commandTimeout = 30 * time.Second // a router is slow

// The kinds of supervisor.
const (
	bySystemd = "systemd"
	byProcd   = "procd"
	byNone    = "none"
	byUnknown = "unknown" // olsrd has a parent, which may respawn it or not
)

// supervisor is what starts a daemon.
type supervisor struct {
	Kind string `json:"kind"`
	Name string `json:"name,omitempty"` // of the unit, the service or the parent
}

func (s supervisor) String() string {
	switch s.Kind {
	case byNone:
		return "no supervisor"
	case byUnknown:
		return s.Name + ", which may respawn it"
	}
	return s.Kind + " as " + s.Name
}

func (s supervisor) known() bool { return s.Kind == bySystemd || s.Kind == byProcd }

func findSupervisor(p process, detached bool) supervisor {
	parent, _ := findProcess(p.parent)
	if parent.name == byProcd {
		list, _ := runCommand("ubus", "call", "service", "list")
		if name := procdService(list, p.pid); name != "" {
			return supervisor{byProcd, name}
		}
	}
	// A unit that only wraps an init script has no main process, and respawns nothing.
	if unit := systemdUnit(p.read("cgroup")); unit != "" && systemdRuns() {
		if main, _ := runCommand("systemctl", "show", "--property=MainPID", unit); main == "MainPID="+strconv.Itoa(p.pid) {
			return supervisor{bySystemd, unit}
		}
	}
	if detached {
		return supervisor{Kind: byNone}
	}
	return supervisor{byUnknown, parent.name}
}

func systemdRuns() bool {
	_, err := os.Stat("/run/systemd/system")
	return err == nil
}

func systemdUnit(cgroups string) string {
	for line := range strings.Lines(cgroups) {
		if line = strings.TrimSpace(line); strings.HasSuffix(line, ".service") {
			return line[strings.LastIndex(line, "/")+1:]
		}
	}
	return ""
}

func procdService(list string, pid int) string {
	var services map[string]struct{ Instances map[string]struct{ Pid int } }
	_ = json.Unmarshal([]byte(list), &services) // then no service is found
	for name, service := range services {
		for _, instance := range service.Instances {
			if instance.Pid == pid {
				return name
			}
		}
	}
	return ""
}

// start has a known supervisor start the daemon now: procd would wait 15 s, in
// which neighbours lose their links, and systemd may not respawn at all. It never
// asks for a restart, which would send SIGTERM to a daemon that has just come up.
func (s supervisor) start() (err error) {
	if s.Kind == byProcd {
		_, err = runCommand("/etc/init.d/"+s.Name, "start")
		return err
	}
	_, _ = runCommand("systemctl", "reset-failed", s.Name) // a crashing olsdnd uses up the unit's starts
	_, err = runCommand("systemctl", "start", "--no-block", s.Name)
	return err
}

func runCommand(name string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), commandTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.WaitDelay = time.Second
	output, err := cmd.CombinedOutput()
	text := strings.TrimSpace(string(output))
	if err != nil {
		return "", fmt.Errorf("%s %s: %w: %s", name, strings.Join(args, " "), err, text)
	}
	return text, nil
}
