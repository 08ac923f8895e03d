package api

import "net/netip"

// Outlet says how what a router sends to the Internet leaves the mesh. It
// replaces the last one of the session.
type Outlet struct {
	// Gateway is the router to which the default route leads from here. It is
	// unset if there is none, or if this router has an uplink.
	Gateway netip.Addr `json:"gateway,omitzero"`
	// Down and Up are the load of this router's uplink in bit/s, averaged over about 5 s.
	Down uint64 `json:"down,omitempty"`
	Up   uint64 `json:"up,omitempty"`
	// DelayMicros is what the uplink's probes take, or zero if it has none.
	DelayMicros uint32 `json:"delay_us,omitempty"`
}
