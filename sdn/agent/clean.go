package agent

import (
	"context"
	"errors"
	"syscall"

	"github.com/olsdn/olsdn/internal/nft"
	"github.com/olsdn/olsdn/sdn/agent/internal/host"
	"github.com/olsdn/olsdn/sdn/agent/internal/queue"
	"github.com/olsdn/olsdn/sdn/ovs"
)

var errOthersSwitch = errors.New("another process has the switch, and is left to it")

// Clean undoes a takeover that an earlier daemon left, for a daemon that has SDN
// off. That includes a bridge of the usual name that Open vSwitch has made again
// after a power cut, whose ports would get no rules. Until ctx ends, it does so
// again whenever a saved firewall brings the agent's tables back.
func Clean(ctx context.Context, router Router, usual ovs.Bridge) error {
	looked := false
	err := nft.Follow(ctx, func() error {
		if looked && !host.HasFilter() {
			return nil
		}
		looked = true
		return removeLeftovers(router, usual)
	})
	if errors.Is(err, errOthersSwitch) { // to look again would undo its takeover when it restarts
		router.Log().Info(err.Error())
		return nil
	}
	return err
}

func removeLeftovers(router Router, usual ovs.Bridge) error {
	links, err := host.ListLinks()
	if err != nil || len(links.StandIns()) == 0 && !links.Has(usual.Name) && !queue.Present(links) && !host.HasFilter() {
		return err
	}
	lock, err := takeLock()
	if errors.Is(err, syscall.EADDRINUSE) {
		return errOthersSwitch
	}
	if err != nil {
		return err
	}
	defer lock.Close()
	router.Log().Info("SDN is off: removing what is left of it")
	return errors.Join(undo(usual, router), queue.Remove())
}
