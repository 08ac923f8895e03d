package ovs

import (
	"testing"
	"time"
)

func TestBootWait(t *testing.T) {
	for _, c := range []struct {
		datapath     Datapath
		version      string
		uptime, want time.Duration
	}{
		{Kernel, "3.1.0", 3 * time.Second, 7 * time.Second},
		{Kernel, "", 3 * time.Second, 7 * time.Second},
		{Kernel, "3.1.0", time.Minute, 0},
		{Kernel, "3.1.1", 3 * time.Second, 0},
		{Userspace, "3.1.0", 3 * time.Second, 0},
	} {
		if got := bootWait(c.datapath, c.version, c.uptime); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
