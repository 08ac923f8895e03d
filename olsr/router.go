package olsr

import (
	"math/rand/v2"
	"net/netip"
	"time"
)

// Router is the protocol state of one address family. It is not safe for
// concurrent use. Feed it events, then call Advance.
type Router struct{}

// New returns a router with no interfaces.
func New(now time.Time, cfg Config, rng *rand.Rand) *Router { panic("under construction") }

// Configure changes the settings in place. The address family cannot change.
func (r *Router) Configure(now time.Time, cfg Config) {}

// SetInterfaces gives the whole set of usable interfaces. One that keeps its
// name and address keeps its links.
func (r *Router) SetInterfaces(now time.Time, ifaces []Interface) {}

// Receive reads a UDP payload. It keeps no reference to data.
func (r *Router) Receive(now time.Time, iface string, from netip.Addr, data []byte) {}

// Flood originates a message. Type, Validity and Body are read.
func (r *Router) Flood(now time.Time, msg Message) {}

// Advance runs what is due and returns the work to do.
func (r *Router) Advance(now time.Time) Output { return Output{} }

// Goodbye returns the packets that withdraw this router from the mesh.
func (r *Router) Goodbye(now time.Time) []Packet { return nil }

// Snapshot copies the tables.
func (r *Router) Snapshot(now time.Time) *Snapshot { return nil }

// Routes returns every route, sorted by destination.
func (r *Router) Routes() []Route { return nil }

// MainAddr returns the originator address, which is unset until there is one.
func (r *Router) MainAddr() netip.Addr { return netip.Addr{} }

// NextMessageSeq takes a message sequence number, for a message built elsewhere.
func (r *Router) NextMessageSeq() uint16 { return 0 }

// NextPacketSeq takes an interface's packet sequence number, for a packet built elsewhere.
func (r *Router) NextPacketSeq(iface string) uint16 { return 0 }

// Save appends the state that lets a successor carry on unnoticed.
func (r *Router) Save(now time.Time, buf []byte) []byte { return buf }

// Restore loads what Save wrote age ago, after SetInterfaces and before the
// first Advance. On an error the router is unchanged, and starts cold.
func (r *Router) Restore(now time.Time, age time.Duration, state []byte) error { return nil }
