package ovs

import (
	"errors"
	"strings"
	"syscall"
	"testing"

	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func TestLossOfTheDatabaseEndsTheWaitForTheSwitch(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		t.Run(signal.String(), func(t *testing.T) {
			n, b := start(t)
			vswitchd, ovsdb := n.Switch()
			vswitchd.Kill()
			const serial = "ovs-vsctl get Open_vSwitch . next_cfg"
			before := labtest.Sh(t, n, serial)
			ended := make(chan error, 1)
			go func() { _, err := b.Ready(t.Context()); ended <- err }()
			labtest.Eventually(t, labtest.Patience, func() error {
				if labtest.Sh(t, n, serial) == before {
					return errors.New("nothing waits for the switch")
				}
				return nil
			})
			labtest.Must(t, ovsdb.Signal(signal))
			if err := await(t, ended, "end of the wait"); err == nil || !strings.Contains(err.Error(), "ovsdb-server") {
				t.Errorf("got %v", err)
			}
		})
	}
}
