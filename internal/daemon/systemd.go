package daemon

import (
	"context"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/olsdn/olsdn/internal/config"
)

// notify does nothing outside systemd. It keeps the environment for an upgrade.
func notify(state string) { _, _ = systemd.SdNotify(false, state) }

func notifyReady()     { notify(systemd.SdNotifyReady) }
func notifyStopping()  { notify(systemd.SdNotifyStopping) }
func notifyReloading() { notify(systemd.SdNotifyReloading + "\n" + systemd.SdNotifyMonotonicUsec()) }

// watchdogParts feeds systemd's watchdog for as long as every router answers.
func watchdogParts(d *daemon, _ *config.Config) []part {
	timeout, err := systemd.SdWatchdogEnabled(false)
	if err != nil || timeout == 0 {
		return nil
	}
	return []part{{name: "systemd watchdog", run: func(ctx context.Context) error {
		for {
			if err := d.ping(ctx); err != nil {
				return err
			}
			notify(systemd.SdNotifyWatchdog)
			select {
			case <-time.After(timeout / 3):
			case <-ctx.Done():
				return nil
			}
		}
	}}}
}
