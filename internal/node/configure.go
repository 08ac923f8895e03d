package node

import (
	"context"
	"net/netip"
	"os"
	"time"

	"github.com/olsdn/olsdn/olsr"
)

// Reconfigure changes the settings in place. The address family must stay.
func (n *Node) Reconfigure(ctx context.Context, cfg Config) error {
	return n.edge.do(ctx, func() error {
		if err := n.loop.do(ctx, func() { n.configureLoop(cfg) }); err != nil {
			return err
		}
		if old := statePath(n.edge.cfg.Instance); old != statePath(cfg.Instance) && checkStateFile(old) == nil {
			os.Remove(old)
		}
		n.edge.cfg = cfg
		n.edge.interfaces.deleted = nil
		return n.edge.refreshAndSave()
	})
}

// Amend lets fn have the last word on the router's settings, now and after each
// reload. It replaces the fn of an earlier call, and nil removes that.
func (n *Node) Amend(fn func(*olsr.Config)) {
	n.loop.later(func() {
		n.announcements.amend = fn
		n.configureLoop(n.loop.cfg)
	})
}

// configureLoop runs in the loop.
func (n *Node) configureLoop(cfg Config) {
	n.loop.cfg = cfg
	core := cfg.Router()
	n.announcements.apply(&core)
	for _, guard := range cfg.guards {
		core.Trailer += guard.Trailer()
	}
	if len(cfg.filters) > 0 {
		core.AcceptHNA = func(originator netip.Addr, network netip.Prefix) bool {
			return cfg.HNAFilter.Accepts(originator, network) && n.loop.acceptHNA(originator, network)
		}
	}
	n.loop.router.Configure(time.Now(), core)
}
