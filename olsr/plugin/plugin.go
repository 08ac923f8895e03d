// Package plugin says what olsrd's plugins, which olsdnd has built in, need
// from the daemon. Each plugin runs in goroutines of its own and is restarted
// if it fails, so none can stop or stall routing.
package plugin

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/olsr"
)

// Plugin is a configured plugin. Making one checks its parameters and touches
// nothing but the files they name, so that a config can be checked anywhere.
type Plugin interface {
	// Run serves until ctx ends. It is called again after an error.
	Run(ctx context.Context, host Host) error
}

// Host is the running router of one address family. Its methods are safe for
// concurrent use.
type Host interface {
	// Snapshot returns the tables as they are now. It is answered by the
	// routing loop, so it blocks until ctx ends if that loop is stuck.
	Snapshot(ctx context.Context) (*olsr.Snapshot, error)
	// Ping returns once the routing loop has answered. It copies nothing.
	Ping(ctx context.Context) error
	// Changes signals, until ctx ends, that a new Snapshot would differ in
	// more than its timers. Signals that are not yet read are merged.
	Changes(ctx context.Context) <-chan struct{}
	// Devices describes the interfaces in use.
	Devices() []Device

	// Flood sends a message to the whole mesh. Type, Validity and Body are read.
	Flood(msg olsr.Message)
	// Messages delivers, until ctx ends, other routers' messages of one type.
	// A reader that falls far behind loses some.
	Messages(ctx context.Context, msgType uint8) <-chan olsr.Message

	// Announce sets the networks that owner adds to the configured HNAs.
	Announce(owner string, networks []netip.Prefix)
	// Withhold sets the HNAs, configured or of other owners, that owner keeps from being announced.
	Withhold(owner string, networks []netip.Prefix)
	// SetGatewaySpeed replaces the configured SmartGateway speeds, in kbit/s.
	// Zero stands for the configured speed.
	SetGatewaySpeed(uplink, downlink uint32)

	Log() *slog.Logger
}

// Device is a mesh interface as the kernel has it.
type Device struct {
	Interface string // the configured name, as in olsr.Interface
	// Name and Index are of the device that holds the address. With SDN on, that
	// is the bridge port that stands in for the interface.
	Name     string
	Index    int
	MAC      net.HardwareAddr // empty on a point-to-point link
	Flags    net.Flags
	Addr     netip.Prefix
	Dst      netip.Addr // where OLSR packets are sent
	Wireless bool
}

// Prerequisite is a Plugin without which the router must not run. Ready says
// what it lacks on this host: an error at a start or reload, and a warning
// where a config is only checked.
type Prerequisite interface {
	Ready() error
}

// HNAFilter is a Plugin that keeps announced networks out of the routes, and
// out of the messages that the router relays.
type HNAFilter interface {
	// AcceptHNA runs in the routing loop, and must not block.
	AcceptHNA(originator netip.Addr, network netip.Prefix) bool
}

// PacketGuard is a Plugin that signs and checks whole packets. Its methods run
// in the routing loop, from the first packet on, and must not block.
type PacketGuard interface {
	// Trailer is the number of bytes that Seal adds.
	Trailer() int
	// Seal returns the packet as it goes on the wire. It may append to packet.
	Seal(now time.Time, env Envelope, packet []byte) []byte
	// Open returns what the router may read of a received packet, or nil to
	// drop it. It may answer through send, whose packets the host numbers,
	// passes through Seal and sends on the same interface.
	Open(now time.Time, env Envelope, packet []byte, send func(packet []byte)) []byte
	// Signed checks only the signature, for a listener that may not send.
	Signed(packet []byte) bool
}

// Envelope says where a packet passes.
type Envelope struct {
	MainAddr  netip.Addr
	Interface string
	Local     netip.Addr // the interface's address
	From      netip.Addr // of a received packet
	// NextSeq takes a message sequence number from the router.
	NextSeq func() uint16
}
