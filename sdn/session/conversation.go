package session

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/contain"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/internal/channel"
)

// The range in which a controller may set the keepalive interval.
const (
	minKeepalive = 100 * time.Millisecond
	maxKeepalive = time.Minute
)

// conversation is one connection to a controller.
type conversation struct {
	*Session
	host       Host
	controller netip.AddrPort
	link       *channel.Channel
	welcomed   bool
	synced     bool
	ranked     bool        // it has named the priorities
	cluster    api.Cluster // what it last said of its own
	// incoming is the controller's first account, which is not in force until it is whole.
	incoming table
}

func (c *conversation) run(ctx context.Context, self netip.Addr, background contain.Group) error {
	background.Go(func() error {
		<-ctx.Done()
		c.link.Close()
		<-c.link.Done()
		return nil
	})

	defer c.hangUp()
	c.greet(self)
	for {
		m, err := c.link.Receive()
		switch {
		case errors.Is(err, io.EOF):
			return errors.New("it closed the connection")
		case err != nil:
			return err
		case m.Refusal != nil:
			return fmt.Errorf("it refused: %.200q", m.Refusal.Reason)
		case m.Welcome != nil && !c.welcomed:
			c.welcomed = true
			c.forgetPublic()
			keepalive := time.Duration(m.Welcome.KeepaliveMillis) * time.Millisecond
			c.link.SetKeepalive(min(max(keepalive, minKeepalive), maxKeepalive))
			c.setWantsMeshFlows(m.Welcome.WantMeshFlows)
			if m.Welcome.WantTopology {
				background.Go(func() error { feedTopology(ctx, c.host, c.link); return nil })
			}
			if m.Welcome.WantTopology && c.controller == c.cfg.LocalController { // it is too old to take a feed
				background.Go(func() error { advertise(ctx, c.host, c.controller, false); return nil })
			}
		case m.Island != nil && m.Island.Dormant:
			return errDormant
		case m.Cluster != nil:
			if err := c.hearCluster(*m.Cluster); err != nil {
				return err
			}
		case m.Trust != nil:
			c.keeper.hear(m.Trust)
		case m.Update != nil:
			c.update(m.Update)
		case m.Public != nil:
			c.hearPublic(*m.Public)
		case m.Priorities != nil:
			c.hearPriorities(*m.Priorities)
		case m.Lookup != nil:
			c.hearLookup(*m.Lookup)
		case m.Poll != nil:
			c.poll(*m.Poll)
		case m.Answer != nil:
			c.answer(*m.Answer)
		}
	}
}

// greet reports all that the router holds. Later changes follow it in order.
func (c *conversation) greet(self netip.Addr) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.self, c.Session.link = self, c.link
	c.epoch++
	c.incoming = newTable()
	c.incoming.flows, c.incoming.journal = c.table.flows, c.table.journal
	feeds := c.controller == c.cfg.LocalController
	c.link.Send(api.Message{Hello: &api.Hello{Version: api.Version, Router: self, Uplink: c.cfg.Gateway, Feeds: feeds}})
	state := c.table.state()
	for paths := range slices.Chunk(state.Paths, api.BatchSize) {
		c.report(api.Report{Paths: paths})
	}
	for flows := range slices.Chunk(state.Flows, api.BatchSize) {
		c.report(api.Report{Flows: flows})
	}
	for branch := range slices.Chunk(state.Branches, 1) {
		c.report(api.Report{Branches: branch})
	}
	c.report(api.Report{Done: true})
}

func (c *conversation) hangUp() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.Session.link, c.unacked = nil, nil
	for key := range c.asking {
		c.stopAsking(key)
	}
	if c.synced {
		c.mode = api.Emergency
		c.table.dropMeshFlows()
		c.changed()
	}
}

func (c *conversation) update(u *api.Update) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.incoming.apply(u, c.self)
	if u.WantMeshFlows != nil {
		c.wantsMeshFlows = *u.WantMeshFlows
	}
	if !c.synced {
		if !u.Done {
			return
		}
		// From here on the two are the same maps.
		c.table, c.synced, c.mode, c.steward = c.incoming, true, api.Normal, c.controller
		c.table.journal.touchAll()
		c.settlePriorities()
		c.host.Log().Info("controller found: normal mode", "controller", c.controller)
	}
	c.changed()
	if len(c.unacked) == maxUnacked {
		c.unacked = c.unacked[:maxUnacked-1]
	}
	c.unacked = append(c.unacked, ack{ours: c.version, theirs: u.Version})
}

// answer ignores a late one: the flow has a gateway by now, and the controller is told which.
func (c *conversation) answer(flow api.Flow) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.asking[flow.Key] == nil || flow.Reply {
		return
	}
	if c.table.putFlow(flow) {
		c.changed()
	}
	c.stopAsking(flow.Key)
}
