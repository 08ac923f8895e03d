package session

import (
	"maps"
	"slices"

	"github.com/olsdn/olsdn/sdn/api"
)

// WantsMeshFlows reports whether a controller is in charge that steers flows inside the mesh.
func (s *Session) WantsMeshFlows() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.wantsMeshFlows && s.mode == api.Normal
}

// Probed tells the controller which paths have begun to answer their probes, and which have stopped.
func (s *Session) Probed(answering, silent []api.PathID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for ids := range slices.Chunk(answering, api.BatchSize) {
		s.report(api.Report{Answering: ids})
	}
	for ids := range slices.Chunk(silent, api.BatchSize) {
		s.report(api.Report{Silent: ids})
	}
}

func (s *Session) setWantsMeshFlows(wanted bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.wantsMeshFlows = wanted
}

// dropMeshFlows leaves them to OLSR. Their paths are free of loops only while a
// controller checks them against the topology, and they have no NAT to keep to.
func (t table) dropMeshFlows() {
	t.journal.touchAll()
	maps.DeleteFunc(t.flows, func(_ api.FlowKey, f api.Flow) bool { return f.InMesh() })
}
