package migrate

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/node"
	"github.com/olsdn/olsdn/olsr/plugin/builtin"
)

// seat is one running olsrd, and what we hear beside it.
type seat struct {
	daemon
	process process
	cfg     node.Config
	shadow  *shadow
	before  baseline
}

// discover finds each olsrd and checks its config.
func discover(out io.Writer) (program, []*seat, error) {
	found := namedOlsrd()
	var path string
	var seats []*seat
	for _, p := range found {
		if slices.ContainsFunc(found, func(q process) bool { return q.pid == p.parent }) {
			continue // a fork, about to run a script
		}
		exe := p.link("exe")
		if path != "" && exe != path {
			return "", nil, fmt.Errorf("two olsrd programs run, %s and %s: start both daemons from one", path, exe)
		}
		path = exe
		if err := checkProgram(p, exe); err != nil {
			return "", nil, err
		}
		s, err := inspect(p, out)
		if err != nil {
			return "", nil, err
		}
		if slices.ContainsFunc(seats, func(other *seat) bool { return other.IPv6 == s.IPv6 }) {
			return "", nil, fmt.Errorf("two olsrd processes route %s: only one of each family can be migrated", s.family())
		}
		seats = append(seats, s)
	}
	if len(seats) == 0 {
		return "", nil, errors.New("no olsrd runs in this network namespace: start it, or simply start olsdnd")
	}
	return program(path), seats, nil
}

func checkProgram(p process, exe string) error {
	if p.kind() == "olsdnd" {
		return fmt.Errorf(`process %d, %s, is olsdnd already: see "olsdn migrate status"`, p.pid, exe)
	}
	if strings.HasSuffix(exe, program("").original()) {
		return errors.New(`an earlier migration was interrupted: run "olsdn migrate rollback" first`)
	}
	if !sameFile(exe, p.file("exe")) {
		return fmt.Errorf("%s has changed since process %d started from it, so there is no proven program to go back to: restart olsrd first", exe, p.pid)
	}
	return nil
}

func inspect(p process, out io.Writer) (*seat, error) {
	s := &seat{process: p, daemon: daemon{Args: p.list("cmdline"), Dir: p.link("cwd")}}
	s.Env = slices.DeleteFunc(p.list("environ"), func(entry string) bool { return entry == "" })
	if info, err := os.Stat(p.link("fd/2")); err == nil && info.Mode().IsRegular() {
		s.Log = p.link("fd/2")
	}
	cmd, err := config.ParseArgs(s.Args)
	if err != nil {
		return nil, fmt.Errorf("process %d: %w", p.pid, err)
	}
	s.findStartDir(cmd.Files)
	if err := os.Chdir(s.Dir); err != nil {
		return nil, err
	}
	cfg, warnings, err := cmd.Load()
	if err != nil {
		return nil, err
	}
	in := cfg.Instances()[0]
	s.IPv6, s.LockFile, s.PidFile, s.cfg = in.IPv6, s.absolute(in.LockFile), s.absolute(cfg.PidFile), node.Config{Instance: in}
	s.Supervisor = findSupervisor(p, !cfg.Foreground && cfg.DebugLevel() == 0)
	sayf(out, "%s: olsrd is process %d, under %v: %s", s.family(), p.pid, s.Supervisor, strings.Join(s.Args, " "))

	plugins, more, err := builtin.Load(in)
	if err != nil {
		return nil, err
	}
	for _, l := range plugins {
		if err := l.Ready(); err != nil {
			return nil, err
		}
		s.cfg.Hook(l.Plugin)
	}
	if info, err := os.Stat(cfg.File); err == nil && info.ModTime().After(p.started().Add(2*time.Second/userHZ)) {
		more = append(more, config.Pos{File: cfg.File}.Warnf("changed since olsrd started; going back would give olsrd the file as it is now"))
	}
	warnings = config.Tidy(append(warnings, more...))
	for _, w := range warnings {
		sayf(out, "%v", w)
	}
	sayf(out, "%s: %s is accepted; warnings: %d", s.family(), cfg.File, len(warnings))
	return s, nil
}

// findStartDir recovers the folder that a relative -f was given in, which olsrd leaves as it detaches.
func (d *daemon) findStartDir(files []string) {
	if d.Dir != "/" || !slices.ContainsFunc(files, func(file string) bool { return !filepath.IsAbs(file) }) {
		return
	}
	for _, entry := range d.Env {
		if dir, ok := strings.CutPrefix(entry, "PWD="); ok {
			d.Dir = dir
		}
	}
}

func (d *daemon) absolute(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(d.Dir, path)
}
