package ovs

import (
	"context"
	"time"

	"golang.org/x/sys/unix"
)

// BootWait returns how long it is until ovs-vswitchd can make a datapath of this kind that works.
func (b Bridge) BootWait(ctx context.Context, datapath Datapath) (wait time.Duration, err error) {
	err = b.withDatabase(ctx, func(db database) error {
		rows, err := db.rows(root, everyRow, "ovs_version")
		if err != nil || len(rows) == 0 {
			return err
		}
		var uptime unix.Timespec
		err = unix.ClockGettime(unix.CLOCK_MONOTONIC, &uptime)
		wait = bootWait(datapath, text(rows[0]["ovs_version"]), time.Duration(uptime.Nano()))
		return err
	})
	return wait, err
}

// Open vSwitch 3.1.0, and no other release, counts no processor until the
// monotonic clock shows this. A kernel datapath that it makes before then gets
// no socket for first packets, and passes nothing for as long as it exists.
const uncounted = 10 * time.Second

// bootWait takes an unknown version for the faulty one: only ovs-ctl records it.
func bootWait(datapath Datapath, version string, uptime time.Duration) time.Duration {
	if datapath != Kernel || version != "3.1.0" && version != "" {
		return 0
	}
	return max(uncounted-uptime, 0)
}
