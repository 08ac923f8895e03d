package controller

import (
	"cmp"
	"errors"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

var errDormant = errors.New("this controller only stands by, while another steers")

// elect wakes a stand-by or puts it to sleep. It needs no majority: each side of a
// partition is to have a controller, and two that are awake for a moment are two islands.
func (c *Core) elect(now time.Time) {
	f := &c.islands
	if !f.self.Standby {
		return
	}
	self, outranked := f.self, false
	self.Willing = true
	for _, p := range f.peers {
		better := outranks(p.Island, self)
		// One that is awake stays so beside a better one that sleeps: a change would gain nothing.
		if !p.Standby || !p.Dormant && (self.Dormant || better) {
			self.Willing = false
		}
		outranked = outranked || p.Willing && better
	}
	if !self.Willing || !f.self.Willing {
		f.alone = now
	}
	switch {
	case !self.Willing && !self.Dormant:
		self.Dormant = true
		c.event("stand-by yields: another controller steers", netip.Addr{})
		c.dismiss(now)
	case self.Willing && self.Dormant && !outranked && now.Sub(f.alone) >= c.cfg.StandbyWait:
		self.Dormant = false
		c.event("stand-by wakes: it reaches no other controller", netip.Addr{})
	}
	c.announce(now, self)
}

func outranks(a, b api.Island) bool {
	return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Process, b.Process)) < 0
}

// dismiss ends every router's session. They keep all that they hold for the next controller.
func (c *Core) dismiss(now time.Time) {
	for _, addr := range sortedAddrs(c.agents) {
		if c.agents[addr].ours() {
			c.hangUp(now, c.agents[addr])
			c.out.dismiss = append(c.out.dismiss, addr)
		}
	}
}
