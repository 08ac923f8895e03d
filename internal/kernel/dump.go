package kernel

import (
	"errors"
	"time"

	"github.com/vishvananda/netlink"
)

// Changes come in bursts, so the repeats of a dump are spread: over 127 ms in all.
const firstDumpPause, lastDumpPause = time.Millisecond, 64 * time.Millisecond

// Whole repeats a dump that a change interrupted, which may lack any entry.
func Whole[T any](dump func() (T, error)) (T, error) {
	for pause := firstDumpPause; ; pause *= 2 {
		list, err := dump()
		if !errors.Is(err, netlink.ErrDumpInterrupted) || pause > lastDumpPause {
			return list, err
		}
		time.Sleep(pause)
	}
}

// ListRules returns every policy rule of a netlink family.
func ListRules(family int) ([]netlink.Rule, error) {
	return Whole(func() ([]netlink.Rule, error) { return netlink.RuleList(family) })
}
