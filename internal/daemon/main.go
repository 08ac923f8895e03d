// Package daemon is the olsdnd process: its flags, signals and log, a node for
// each address family, and the supervised parts around them.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/inspect"
	"github.com/olsdn/olsdn/internal/version"
)

// checkFlag, as the first argument, makes olsdnd load its config and exit. An
// upgrade asks the new binary this way, so flag and answer can never change.
const (
	checkFlag   = "-check"
	checkAnswer = "olsdnd: ready to run\n"
)

// Main runs olsdnd and returns its exit status.
func Main(argv []string) int {
	tuneRuntime()
	origin := takeOrigin()
	if err := run(argv, origin); err != nil {
		origin.report(err)
		fmt.Fprintf(os.Stderr, "%s: %v\n", filepath.Base(argv[0]), err)
		return inspect.ExitStatus(err)
	}
	return 0
}

func run(argv []string, origin *origin) error {
	if len(argv) > 1 && argv[1] == enrolCommand {
		return enrol(argv[2:])
	}
	if len(argv) > 1 && inspect.IsCommand(argv[1]) {
		return inspect.Run(context.Background(), os.Stdout, argv[1], argv[2:])
	}
	// From here on no signal is lost or fatal, though it waits for the start.
	signals := make(chan os.Signal, 8)
	signal.Notify(signals, unix.SIGTERM, unix.SIGINT, unix.SIGQUIT, unix.SIGHUP, unix.SIGUSR2)
	signal.Notify(make(chan os.Signal, 1), unix.SIGPIPE) // a closed log must not end routing

	checkOnly := len(argv) > 1 && argv[1] == checkFlag
	if checkOnly {
		argv = slices.Delete(slices.Clone(argv), 1, 2)
	}
	cmd, err := config.ParseArgs(argv)
	switch {
	case err != nil:
		return err
	case cmd.Help:
		fmt.Print(config.Usage)
		return nil
	case cmd.Version:
		fmt.Println("olsdnd", version.String())
		return nil
	}
	p, err := loadPlan(cmd)
	if err != nil {
		return err
	}
	if checkOnly {
		p.printWarnings()
		fmt.Print(checkAnswer)
		return nil
	}
	if !mayAdministerNetwork() {
		return errors.New("cannot change routes: run as root, or with CAP_NET_ADMIN, CAP_NET_RAW and CAP_NET_BIND_SERVICE")
	}
	self := program{path: ownPath(argv[0]), argv: argv}
	// olsrd stays in the foreground at any debug level but 0.
	if origin.fresh() && !p.cfg.Foreground && p.cfg.DebugLevel() == 0 {
		signal.Reset()
		p.printWarnings()
		return self.detach()
	}
	return serve(newDaemon(cmd, self), p, origin, signals)
}

func serve(d *daemon, p *plan, origin *origin, signals chan os.Signal) error {
	defer d.logs.Flush()
	if err := d.start(p, origin.upgraded); err != nil {
		if d.logs.ToSyslog() {
			d.log.Error("cannot start", "error", err)
		}
		return err
	}
	d.log.Info("started", "version", version.String(), "config", p.cfg.File)
	origin.report(nil)
	notifyReady()
	for {
		var sig os.Signal = unix.SIGHUP
		select {
		case sig = <-signals:
		case <-d.reloads:
		}
		switch sig {
		case unix.SIGHUP:
			d.reload()
		case unix.SIGUSR2:
			d.log.Error("upgrade failed; the running daemon carries on", "error", d.upgrade(signals))
			notifyReady()
		default:
			d.log.Info("stopping", "signal", sig)
			return d.stop()
		}
	}
}

func mayAdministerNetwork() bool {
	var caps [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &caps[0])
	return err != nil || caps[0].Effective&(1<<unix.CAP_NET_ADMIN) != 0
}
