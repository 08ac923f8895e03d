package gateway

import (
	"fmt"
	"maps"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/limit"
)

var bondsFull = limit.New("gateway_bonds")

// Stickiness says which flows should share a gateway, by the name that it has in the config.
type Stickiness string

// The kinds of stickiness.
const (
	PerFlow        Stickiness = "flow"
	PerDestination Stickiness = "destination" // those of one client to one address
	PerClient      Stickiness = "client"
)

const (
	// bondLife is how long a bond outlasts its last flow: a pause in reading a site should not end a login.
	bondLife = 30 * time.Minute
	maxBonds = 1 << 18
)

// Bonds remembers the gateway of each client, or of each client and destination.
// It is not safe for concurrent use.
type Bonds struct {
	by    Stickiness
	bonds map[bondKey]*bond
}

type bondKey struct{ client, destination netip.Addr }

type bond struct {
	gateway netip.Addr
	flows   int
	idle    time.Duration // with no flow
}

// NewBonds returns an empty table, or an error for an unknown stickiness. An empty one is PerFlow.
func NewBonds(by Stickiness) (*Bonds, error) {
	switch by {
	case "", PerFlow:
		return &Bonds{by: PerFlow}, nil
	case PerDestination, PerClient:
		return &Bonds{by: by, bonds: map[bondKey]*bond{}}, nil
	}
	return nil, fmt.Errorf("unknown gateway stickiness %q: use %s, %s or %s", by, PerFlow, PerDestination, PerClient)
}

// Stickiness returns the kind in force.
func (b *Bonds) Stickiness() Stickiness { return b.by }

func (b *Bonds) key(client, destination netip.Addr) bondKey {
	if b.by == PerClient {
		return bondKey{client: client}
	}
	return bondKey{client, destination}
}

// Gateway returns the one that a new flow should take if it can, or no address.
func (b *Bonds) Gateway(client, destination netip.Addr) netip.Addr {
	if held := b.bonds[b.key(client, destination)]; held != nil {
		return held.gateway
	}
	return netip.Addr{}
}

// Rebind moves a bond whose gateway can no longer be used.
func (b *Bonds) Rebind(client, destination, gateway netip.Addr) {
	if held := b.bonds[b.key(client, destination)]; held != nil {
		held.gateway = gateway
	}
}

// Begin counts a flow, and makes a bond if it has none. It reports whether End must be called.
func (b *Bonds) Begin(client, destination, gateway netip.Addr) bool {
	key := b.key(client, destination)
	if b.bonds[key] == nil {
		if b.by == PerFlow || bondsFull.If(len(b.bonds) >= maxBonds) {
			return false
		}
		b.bonds[key] = &bond{gateway: gateway}
	}
	b.bonds[key].flows++
	return true
}

// End undoes Begin.
func (b *Bonds) End(client, destination netip.Addr) {
	held := b.bonds[b.key(client, destination)]
	held.flows, held.idle = held.flows-1, 0
}

// Age tells the table that time has passed. It reads every bond.
func (b *Bonds) Age(d time.Duration) {
	maps.DeleteFunc(b.bonds, func(_ bondKey, held *bond) bool {
		if held.flows == 0 {
			held.idle += d
		}
		return held.flows == 0 && held.idle > bondLife
	})
}
