package olsr

import (
	"net/netip"
	"time"
)

// Output is the work that Router.Advance hands to its caller. Its slices, and
// the bytes in them, are valid until the next call of any Router method.
type Output struct {
	Send []Packet
	// Routes are new or changed, and Withdrawn are gone. A change of cost alone
	// is not reported. No prefix is in both lists.
	Routes    []Route
	Withdrawn []netip.Prefix
	// Messages are flooded messages of types that the core does not know, each once.
	Messages []Message
	// Probes are links whose far end should be asked for a sign of life now.
	Probes []LinkID
	// Events are worth a line in the log.
	Events []Event
	// Refused counts what full tables have turned away.
	Refused Refusals
	// Changed reports that links, topology, aliases or networks changed.
	Changed bool
	// Wake is when Advance must be called again at the latest.
	Wake time.Time
}

// Packet is a UDP payload to broadcast on an interface.
type Packet struct {
	Interface string
	Data      []byte
}

// LinkID names a link by our interface and the neighbour's address on it.
type LinkID struct {
	Interface string
	Remote    netip.Addr
}

// Route is the chosen way to a router's address or an announced network.
type Route struct {
	Dst netip.Prefix
	// NextHop is the neighbour's interface address. It equals Dst's address
	// for that neighbour itself.
	NextHop    netip.Addr
	Interface  string
	Hops       int
	Cost       Cost
	Originator netip.Addr // main address of the router that has Dst
}

// Message is a flooded message of a type that the core does not read.
type Message struct {
	Type       uint8
	Originator netip.Addr
	Validity   time.Duration
	Seq        uint16
	Hops       uint8
	Body       []byte // a multiple of four bytes; Flood pads with zeros
}

// Event is something an admin may want to know of. Neighbours can cause any
// number of them, so log them at a limited rate.
type Event struct {
	Kind   EventKind
	Link   LinkID // where it was seen
	Detail string
}

// EventKind classifies an Event. Its value is fit for a log line.
type EventKind string

// The kinds of Event.
const (
	EventLinkUp           EventKind = "link up"
	EventLinkDown         EventKind = "link down"
	EventLinkDead         EventKind = "link does not answer probes"
	EventMalformed        EventKind = "malformed packet dropped"
	EventMetricMismatch   EventKind = "neighbour uses another link quality mode"
	EventDuplicateAddress EventKind = "another router uses one of our addresses"
	EventNewMainAddress   EventKind = "main address changed"
	EventTableFull        EventKind = "table is full"
)
