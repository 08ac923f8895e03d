package control

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// Inspector is a Router that also tells an admin about itself.
type Inspector interface {
	Inspect(ctx context.Context, also Tables) (Status, error)
	LookUp(ctx context.Context, q api.Lookup) (api.Decision, error)
}

// Tables picks the long lists that a Status is to have.
type Tables struct {
	Routes   bool `json:"routes,omitempty"`
	Topology bool `json:"topology,omitempty"`
	Flows    bool `json:"flows,omitempty"`
}

// Status is the router of one family.
type Status struct {
	Time    time.Time  `json:"time"`
	Version string     `json:"version"`
	Started time.Time  `json:"started"`
	Config  string     `json:"config"`
	IPv6    bool       `json:"ipv6"`
	Address netip.Addr `json:"address,omitzero"`
	Port    uint16     `json:"port"`
	// Metric is the link quality algorithm, or "hop count".
	Metric     string      `json:"metric"`
	Interfaces []Interface `json:"interfaces"`
	Neighbors  []Neighbor  `json:"neighbors"`
	Gateways   []Gateway   `json:"gateways"`
	// Routers counts those that can be reached, this one too.
	Routers    int `json:"routers"`
	RouteCount int `json:"route_count"`
	// Strangers advertise a link to this router's address, and are not its neighbours.
	Strangers []netip.Addr `json:"strangers,omitempty"`
	Troubles  []Trouble    `json:"troubles,omitempty"`
	SDN       *SDN         `json:"sdn,omitempty"` // nil: plain OLSR

	Routes   []Route      `json:"routes,omitempty"`
	Topology []api.Router `json:"topology,omitempty"`
	Flows    []Flow       `json:"flows,omitempty"`
}

// Interface is a configured mesh interface. One that is down has only a name.
type Interface struct {
	Name string `json:"name"`
	// Device holds the address: with SDN on, it is the port that stands in for the interface.
	Device  string        `json:"device,omitempty"`
	Address netip.Addr    `json:"address,omitzero"`
	MTU     int           `json:"mtu,omitempty"`
	Hello   time.Duration `json:"hello_ns,omitempty"`
}

// The states of a link.
const (
	LinkUp      = "up"
	LinkOneWay  = "one-way" // we hear the neighbour, which does not hear us
	LinkPending = "pending" // hysteresis does not trust it yet
	LinkLost    = "lost"
)

// Neighbor is a link to one.
type Neighbor struct {
	Address   netip.Addr `json:"address"` // of its interface
	Router    netip.Addr `json:"router"`
	Name      string     `json:"name,omitempty"` // left to the client
	Interface string     `json:"interface"`
	State     string     `json:"state"`
	// LQ is the share of its packets that we hear, and NLQ that of ours that it hears.
	LQ    float64       `json:"lq"`
	NLQ   float64       `json:"nlq"`
	ETX   float64       `json:"etx,omitempty"` // zero if the link is not used
	MPR   bool          `json:"mpr"`
	Hello time.Duration `json:"hello_ns"`
	// Seq is that of the last packet heard.
	Seq uint16 `json:"seq"`
}

// Gateway is a reachable router that announces the Internet.
type Gateway struct {
	Address netip.Addr `json:"address"`
	Name    string     `json:"name,omitempty"` // left to the client
	Hops    int        `json:"hops"`
	ETX     float64    `json:"etx"`
	// Default says that OLSR's default route leads to it, or that it is this router.
	Default bool `json:"default"`
}

// Route is one of OLSR's.
type Route struct {
	Destination netip.Prefix `json:"destination"`
	Via         netip.Addr   `json:"via"`
	Interface   string       `json:"interface"`
	Originator  netip.Addr   `json:"originator"`
	Name        string       `json:"name,omitempty"` // the originator's, left to the client
	Hops        int          `json:"hops"`
	ETX         float64      `json:"etx"`
}

// Trouble is a warning in the log, and when it was last due.
type Trouble struct {
	Kind      string     `json:"kind"`
	Interface string     `json:"interface,omitempty"`
	Neighbor  netip.Addr `json:"neighbor,omitzero"`
	Detail    string     `json:"detail,omitempty"`
	Last      time.Time  `json:"last"`
}

// The modes of SDN beside api.Normal and api.Emergency.
const (
	ModeOff      api.Mode = "off"      // the switch does not forward
	ModeExternal api.Mode = "external" // another OpenFlow controller steers
)

// SDN is the agent.
type SDN struct {
	Mode       api.Mode       `json:"mode"`
	Controller netip.AddrPort `json:"controller,omitzero"`
	// Trouble is why the mode is off or emergency, if the agent knows.
	Trouble  string `json:"trouble,omitempty"`
	Identity string `json:"identity"`
	Paths    int    `json:"paths"`
	Flows    int    `json:"flows"`
}

// Flow is one that the router holds, with the SDN routers of its path.
type Flow struct {
	api.Flow
	Hops []netip.Addr `json:"hops,omitempty"`
}

func (v *visit) inspect(ctx context.Context, req Request) (resp Response, err error) {
	inspector, ok := v.router.(Inspector)
	if !ok {
		return resp, errors.New("this daemon does not know the request")
	}
	ctx, cancel := context.WithTimeout(ctx, Silence/2)
	defer cancel()
	if req.Lookup != nil {
		decision, err := inspector.LookUp(ctx, *req.Lookup)
		return Response{Decision: &decision}, err
	}
	status, err := inspector.Inspect(ctx, *req.Status)
	return Response{Status: &status}, err
}
