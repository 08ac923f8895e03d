package controller

import (
	"cmp"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/sdn/api"
)

// IslandList is the answer to GET /v1/islands.
type IslandList struct {
	Self   IslandStatus   `json:"self"`
	Others []IslandStatus `json:"others"`
}

// IslandStatus describes one controller.
type IslandStatus struct {
	// Name is the same for all members of a cluster.
	Name string `json:"name"`
	// Address is unset for the controller that answers.
	Address netip.Addr `json:"address,omitzero"`
	// State is steering, following, standing-by or standing-in.
	State   string       `json:"state"`
	Routers []netip.Addr `json:"routers"`
}

func islandStatus(i api.Island, routers []netip.Addr) IslandStatus {
	state := "steering"
	switch {
	case i.Standby && i.Dormant:
		state = "standing-by"
	case i.Standby:
		state = "standing-in"
	case i.Dormant:
		state = "following"
	}
	return IslandStatus{Name: i.Name, State: state, Routers: append([]netip.Addr{}, routers...)}
}

func (s *server) addIslandRoutes(to *rest.Server) {
	const route = "GET /v1/islands"
	rest.Handle(to, route, func(r *http.Request) (IslandList, error) {
		return call(r.Context(), s, func(time.Time) (IslandList, error) { return s.listIslands(), nil })
	})
	rest.Describe(to, route, "This controller and the others that it reaches, with their routers.")
}

func (s *server) listIslands() IslandList {
	c := s.core
	ours := slices.DeleteFunc(sortedAddrs(c.agents), func(addr netip.Addr) bool { return !c.agents[addr].ours() })
	list := IslandList{Self: islandStatus(c.ownIsland(), ours), Others: []IslandStatus{}}
	for id, p := range c.islands.peers {
		other := islandStatus(p.Island, sortedAddrs(p.offers))
		other.Address = s.neighbours.peers[id].remote
		list.Others = append(list.Others, other)
	}
	slices.SortFunc(list.Others, func(a, b IslandStatus) int { return cmp.Or(cmp.Compare(a.Name, b.Name), a.Address.Compare(b.Address)) })
	return list
}
