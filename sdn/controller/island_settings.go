package controller

import (
	"context"
	"fmt"
	"net/netip"
	"reflect"
	"time"

	"github.com/olsdn/olsdn/internal/policy"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/api"
)

// A stand-by keeps a copy of the policies and drains of the island that its router
// is in, so that its side of a partition is steered as it was before.

// copyAgain is the pause before settings that the store refused are offered again.
const copyAgain = time.Minute

// errCopy refuses a change that the next copy would silently undo.
var errCopy = rest.NoQuorum.Errorf("this controller is a stand-by, and steers by the last policies and drains of its router's controller. " +
	"Nothing was changed: make the change there, or take controller.standby out of this one's file")

// briefStandby sends a stand-by our settings when its router joins us, and after each change.
func (c *Core) briefStandby(p *peer) {
	if !p.Standby || c.islands.self.Standby || !c.agents[p.Beside].ours() {
		p.briefed = nil
		return
	}
	now := &api.Settings{Policies: map[string]string{}, Drained: map[netip.Addr]string{}}
	for kind, s := range c.policies.set {
		if s.Value != "" {
			now.Policies[string(kind)] = s.Value
		}
	}
	for addr, d := range c.gateways.drains {
		now.Drained[addr] = d.Name
	}
	if !reflect.DeepEqual(now, p.briefed) {
		p.briefed = now
		c.tellPeer(p, api.Message{Settings: now})
	}
}

func (c *Core) hearSettings(p *peer, s *api.Settings) error {
	if len(s.Drained) > maxDrains {
		return fmt.Errorf("it drains more than %d gateways", maxDrains)
	}
	if c.islands.self.Standby && !p.Standby {
		c.out.settings = s
	}
	return nil
}

// copySettings writes only what differs, since a router's flash wears.
func copySettings(tx *store.Tx, from *api.Settings, now time.Time) {
	for _, kind := range policy.Kinds {
		if old, _ := settings.Get(tx, string(kind)); old.Value != from.Policies[string(kind)] {
			settings.Put(tx, string(kind), setting{Value: from.Policies[string(kind)], Version: old.Version + 1, SetAt: now})
		}
	}
	gone := drains.All(tx)
	for addr, name := range from.Drained {
		if old, held := gone[addr.String()]; !held || old.Name != name {
			drains.Put(tx, addr.String(), drain{Name: name})
		}
		delete(gone, addr.String())
	}
	for key := range gone {
		drains.Delete(tx, key)
	}
}

// offerCopy replaces any settings that still wait. It is for the goroutine that owns the core.
func (n *neighbours) offerCopy(latest *api.Settings) {
	select {
	case <-n.copies:
	default:
	}
	n.copies <- latest
}

// keepCopy stores the settings that a stand-by is sent, until ctx ends.
func (s *server) keepCopy(ctx context.Context) {
	var latest *api.Settings
	var again <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case latest = <-s.neighbours.copies:
		case <-again:
		}
		err := s.store.Update(ctx, func(tx *store.Tx) error { copySettings(tx, latest, time.Now().UTC()); return nil })
		if again = nil; err != nil && ctx.Err() == nil {
			s.log.Warn("cannot copy the controller's policies yet", "error", err)
			again = time.After(copyAgain)
		}
	}
}

// changeSettings is store.Update for an admin's change of policies or drains.
func (s *server) changeSettings(ctx context.Context, change func(*store.Tx) error) error {
	if s.neighbours.standby {
		return errCopy
	}
	return s.store.Update(ctx, change)
}
