package controller

import (
	"cmp"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/olsdn/olsdn/gateway"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
)

// drains has a row for each drained gateway, by its main address.
const drains = store.Table[drain]("drains")

const maxDrains = 1024

// drain keeps the gateway's name, by which it can be undrained while it is away.
type drain struct {
	Name string `json:"name,omitempty"`
}

// GatewayList is the answer to GET /v1/gateways.
type GatewayList struct {
	Policy     gateway.Policy     `json:"policy"`
	Stickiness gateway.Stickiness `json:"stickiness"`
	Gateways   []GatewayStatus    `json:"gateways"`
}

// GatewayStatus describes one gateway. docs/gateways.md explains the fields.
type GatewayStatus struct {
	Address     netip.Addr `json:"address"`
	Name        string     `json:"name,omitempty"`
	SDN         bool       `json:"sdn"`
	Via         netip.Addr `json:"via,omitzero"`
	State       string     `json:"state"` // up, backup, draining, drained or down
	Flows       int        `json:"flows"`
	Down        UplinkUse  `json:"down"`
	Up          UplinkUse  `json:"up"`
	DelayMillis float64    `json:"delay_ms,omitempty"`
}

// UplinkUse is one direction of an uplink, in bit/s. Zero is none, or not known.
type UplinkUse struct {
	Capacity uint64 `json:"capacity,omitempty"`
	Cap      uint64 `json:"cap,omitempty"`
	Load     uint64 `json:"load,omitempty"`
}

// usable is what the mesh may take.
func (u UplinkUse) usable() uint64 { return min(cmp.Or(u.Capacity, u.Cap), cmp.Or(u.Cap, u.Capacity)) }

func (c *Core) uplinkOf(gw netip.Addr) (down, up UplinkUse) {
	down.Capacity = c.capacity(gw)
	if a := c.agents[gw]; a != nil {
		down.Cap, up.Cap, up.Capacity = a.uplink.Cap, a.uplink.UpCap, cmp.Or(a.uplink.UpCapacity, a.capacity)
		if outlet := a.outlet(); outlet != nil {
			down.Load, up.Load = outlet.Down, outlet.Up
		}
	}
	return down, up
}

// listGateways lists those that OLSR knows, those that have an uplink but do not offer it, and those that are drained.
func (c *Core) listGateways() GatewayList {
	known := map[netip.Addr]bool{}
	for _, addr := range c.view.gateways {
		known[addr] = true
	}
	for addr := range c.gateways.drains {
		known[addr] = true
	}
	for addr, a := range c.agents {
		if a.member && a.hasUplink {
			known[addr] = true
		}
	}
	list := GatewayList{Policy: c.gateways.policy, Stickiness: c.gateways.bonds.Stickiness(), Gateways: []GatewayStatus{}}
	for _, addr := range sortedAddrs(known) {
		list.Gateways = append(list.Gateways, c.gatewayStatus(addr))
	}
	return list
}

func (c *Core) gatewayStatus(addr netip.Addr) GatewayStatus {
	g := GatewayStatus{
		Address: addr, Name: c.gateways.drains[addr].Name, SDN: c.isMember(addr), Via: c.gateways.via[addr], Flows: c.gateways.flows[addr],
	}
	g.Down, g.Up = c.uplinkOf(addr)
	if a := c.agents[addr]; a != nil {
		g.Name = cmp.Or(a.name, g.Name)
		if outlet := a.outlet(); outlet != nil {
			g.DelayMillis = float64(outlet.DelayMicros) / 1000
		}
	}
	switch will := c.willingness(addr); {
	case will == lastResort && g.Flows > 0:
		g.State = "draining"
	case will == lastResort:
		g.State = "drained"
	case !c.view.isGateway(addr):
		g.State = "down"
	case will == backupOnly:
		g.State = "backup"
	default:
		g.State = "up"
	}
	return g
}

// find returns the gateway with this main address, or else this name.
func (l GatewayList) find(name string) (GatewayStatus, error) {
	addr, _ := netip.ParseAddr(name)
	var named []GatewayStatus
	for _, g := range l.Gateways {
		if g.Address == addr {
			return g, nil
		}
		if g.Name != "" && strings.EqualFold(g.Name, name) {
			named = append(named, g)
		}
	}
	switch len(named) {
	case 0:
		return GatewayStatus{}, rest.NotFound.Errorf("no gateway has the name or main address %.80q; \"olsdn gateway list\" shows them", name)
	case 1:
		return named[0], nil
	}
	return GatewayStatus{}, rest.Conflict.Errorf("%v and %v are both called %q: give the address", named[0].Address, named[1].Address, name)
}

func (c *Core) readDrains(_ time.Time, before *store.Content) {
	if !drains.Changed(before, c.stored) {
		return
	}
	old := c.gateways.drains
	c.gateways.drains = map[netip.Addr]drain{}
	for key, row := range drains.All(c.stored) {
		if addr, err := netip.ParseAddr(key); err == nil {
			c.gateways.drains[addr] = row
		}
	}
	for _, addr := range sortedAddrs(c.gateways.drains) {
		if _, was := old[addr]; !was {
			c.event("gateway drained: it gets no new flows", addr)
		}
		delete(old, addr)
	}
	for _, addr := range sortedAddrs(old) {
		c.event("gateway undrained", addr)
	}
}

func (s *server) addGateways(to *rest.Server) {
	rest.Handle(to, "GET /v1/gateways", s.listGateways)
	rest.Handle(to, "PUT /v1/gateways/{gateway}/drain", func(r *http.Request) (GatewayStatus, error) { return s.setDrain(r, true) })
	rest.Handle(to, "DELETE /v1/gateways/{gateway}/drain", func(r *http.Request) (GatewayStatus, error) { return s.setDrain(r, false) })
	rest.Open(to, "GET /v1/gateways")
	rest.Describe(to, "GET /v1/gateways", "The gateways, with their capacity, load and state.")
	rest.Describe(to, "PUT /v1/gateways/{gateway}/drain", "Give a gateway no new flows.")
	rest.Describe(to, "DELETE /v1/gateways/{gateway}/drain", "Let a drained gateway take new flows again.")
}

func (s *server) listGateways(r *http.Request) (GatewayList, error) {
	return call(r.Context(), s, func(time.Time) (GatewayList, error) { return s.core.listGateways(), nil })
}

func (s *server) setDrain(r *http.Request, drained bool) (GatewayStatus, error) {
	list, err := s.listGateways(r)
	if err != nil {
		return GatewayStatus{}, err
	}
	g, err := list.find(r.PathValue("gateway"))
	if err != nil {
		return g, err
	}
	key := g.Address.String()
	err = s.changeSettings(r.Context(), func(tx *store.Tx) error {
		switch _, held := drains.Get(tx, key); {
		case !drained:
			drains.Delete(tx, key)
		case !held && drainsFull.If(drains.Len(tx) >= maxDrains):
			return rest.Conflict.Errorf("%d gateways are drained already: undrain those that are gone", maxDrains)
		default:
			drains.Put(tx, key, drain{Name: g.Name})
		}
		return nil
	})
	if err != nil {
		return g, err
	}
	return call(r.Context(), s, func(time.Time) (GatewayStatus, error) { return s.core.gatewayStatus(g.Address), nil })
}
