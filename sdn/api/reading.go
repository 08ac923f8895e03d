package api

import (
	"cmp"
	"net/netip"
)

// Meter names something that a router counts. One of Flow, Path, Link and Radio is set.
type Meter struct {
	// Flow counts a flow at the router that holds it.
	Flow FlowKey `json:"flow,omitzero"`
	// Path counts what enters a path here, without the tunnel's headers.
	Path PathID `json:"path,omitempty"`
	// Link counts the unicast packets sent to the neighbour with this main address.
	Link netip.Addr `json:"link,omitzero"`
	// In counts what leaves the path here, or comes from the neighbour, instead.
	In bool `json:"in,omitempty"`
	// Radio is the radio link to the neighbour with this main address. Its Rate is the PHY rate.
	Radio netip.Addr `json:"radio,omitzero"`
}

// Valid reports whether the meter names one thing.
func (m Meter) Valid() bool {
	switch m {
	case Meter{Flow: m.Flow}:
		return m.Flow.Valid()
	case Meter{Radio: m.Radio}:
		return plain(m.Radio)
	case Meter{Path: m.Path, In: m.In}:
		return m.Path != 0 && m.Path <= MaxPathID
	}
	return m == Meter{Link: m.Link, In: m.In} && plain(m.Link)
}

// Compare orders meters.
func (m Meter) Compare(o Meter) int {
	if m.In != o.In {
		if m.In {
			return 1
		}
		return -1
	}
	return cmp.Or(cmp.Compare(m.Path, o.Path), m.Link.Compare(o.Link), m.Flow.Compare(o.Flow), m.Radio.Compare(o.Radio))
}

// Reading is what a meter showed just now. Sizes are those of Ethernet frames.
type Reading struct {
	Meter
	// Rate, in bit/s, holds until the next reading: a router sends one when the
	// rate has changed by enough to matter. A meter with no reading is idle.
	Rate    uint64 `json:"rate,omitempty"`
	Bytes   uint64 `json:"bytes,omitempty"`
	Packets uint64 `json:"packets,omitempty"`
	// RoundTripMicros is what a path's last answered probe took, as its entry
	// saw it ProbeAgeMillis ago.
	RoundTripMicros uint32 `json:"rtt_us,omitempty"`
	ProbeAgeMillis  uint32 `json:"probe_age_ms,omitempty"`
	// Delivery is the share of a radio link's transmissions that arrive, and Busy
	// the share of the time for which its channel is in use.
	Delivery float64 `json:"delivery,omitempty"`
	Busy     float64 `json:"busy,omitempty"`
	// Final marks the last count of a meter that has gone.
	Final bool `json:"final,omitempty"`
}

// Readings are sent together, at most BatchSize in a message.
type Readings struct {
	List []Reading `json:"list,omitempty"`
	// Poll is the ID of the Poll that this answers, if any.
	Poll uint64 `json:"poll,omitempty"`
	// EchoMicros answers Poll.Echo. It is zero if the other router did not.
	EchoMicros uint32 `json:"echo_us,omitempty"`
}

// Poll asks for a measurement now. With only an ID it is answered at once.
type Poll struct {
	ID uint64 `json:"id"`
	// Meters, at most BatchSize, are read whether they have changed or not. Those
	// that the router does not have are left out of the answer.
	Meters []Meter `json:"meters,omitempty"`
	// Echo asks instead for a round trip.
	Echo Echo `json:"echo,omitzero"`
}

// Echo asks a router to ping another.
type Echo struct {
	To netip.Addr `json:"to"` // a main address
	// Direct asks for the link to that neighbour, and not OLSR's route.
	Direct bool `json:"direct,omitempty"`
}
