package api

import "net/netip"

// Everyone names the quota of the applications that have none of their own.
const Everyone = "*"

// Quota bounds the leases of one application.
type Quota struct {
	Flows           int            `json:"flows" doc:"how many it may hold, scheduled ones included"`
	Rate            uint64         `json:"rate" doc:"of all its flows at one time, in bit/s"`
	Priority        Priority       `json:"priority" doc:"the highest that it may ask for"`
	DurationSeconds uint32         `json:"duration_s" doc:"how far ahead a flow may expire"`
	Networks        []netip.Prefix `json:"networks,omitempty" doc:"a flow's sender or receiver must be in one of these; left out, it must be the address that asks"`
}

// QuotaChange sets the fields of a Quota that it has, and leaves the others.
type QuotaChange struct {
	Flows           *int            `json:"flows,omitempty"`
	Rate            *uint64         `json:"rate,omitempty"`
	Priority        Priority        `json:"priority,omitempty"`
	DurationSeconds *uint32         `json:"duration_s,omitempty"`
	Networks        *[]netip.Prefix `json:"networks,omitempty" doc:"an empty list allows only the address that asks; 0.0.0.0/0 and ::/0 allow any"`
}

// QuotaStatus is an application's quota, and what it has taken of it.
type QuotaStatus struct {
	Application string `json:"application" doc:"* stands for all that have no quota of their own"`
	Quota
	Own       bool   `json:"own" doc:"an admin has set it under this name"`
	UsedFlows int    `json:"used_flows"`
	UsedRate  uint64 `json:"used_rate" doc:"at the busiest time ahead"`
}

// QuotaList is the quotas that a caller may see.
type QuotaList struct {
	Quotas []QuotaStatus `json:"quotas"`
}
