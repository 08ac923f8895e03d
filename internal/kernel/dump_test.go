package kernel

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vishvananda/netlink"
)

func TestWholeOutlastsABurstOfChanges(t *testing.T) {
	for burst, want := range map[time.Duration]error{100 * time.Millisecond: nil, time.Second: netlink.ErrDumpInterrupted} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			_, err := Whole(func() (int, error) {
				if time.Since(start) < burst {
					return 0, netlink.ErrDumpInterrupted
				}
				return 1, nil
			})
			if !errors.Is(err, want) {
				t.Errorf("after a burst of %v: %v", burst, err)
			}
		})
	}
}
