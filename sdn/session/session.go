// Package session is a router's side of the control plane. It finds a
// controller, keeps a mutual TLS connection to it over the mesh, and holds the
// state that the router's agent must carry out. That state outlives the
// connection, and is reported to the next controller.
package session

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/internal/channel"
)

// askDeadline is how long a first packet may wait for the controller.
const askDeadline = 300 * time.Millisecond

// Config describes the router.
type Config struct {
	// Identity is the folder with the CA, this router's certificate and its key.
	Identity string
	// ControlSubnet, if set, is where controllers are. Adverts for others are ignored.
	ControlSubnet netip.Prefix
	// LocalController, if set, runs beside this router, which announces it to the mesh.
	LocalController netip.AddrPort
	// NearestBy picks among islands. It is ByHops if empty.
	NearestBy Measure
	// RoamAfter is for how long another island must be nearer. Zero gives the default.
	RoamAfter time.Duration
	// Gateway is set where there is an uplink.
	Gateway *api.Uplink
}

// Session is safe for concurrent use.
type Session struct {
	cfg     Config
	changes chan struct{}
	keeper  *keeper // of the current Run

	mu      sync.Mutex
	self    netip.Addr
	table   table
	version uint64
	mode    api.Mode
	link    *channel.Channel // nil without a controller
	asking  map[api.FlowKey]chan struct{}
	unacked []ack
	public  api.PublicTable
	ranking ranking
	epoch   uint64 // counts connections
	polls   chan api.Poll
	lookups chan api.Lookup
	steward netip.AddrPort // the controller, in normal mode
	fences  fences

	wantsMeshFlows bool
}

// ack says that the controller's update is part of our state from a version on.
type ack struct{ ours, theirs uint64 }

// maxUnacked can be small: a later acknowledgement covers the earlier ones.
const maxUnacked = 256

// New returns a session in emergency mode, with an empty state.
func New(cfg Config) *Session {
	return &Session{
		cfg:     cfg,
		changes: make(chan struct{}, 1),
		polls:   make(chan api.Poll, pollQueue),
		lookups: make(chan api.Lookup, lookupQueue),
		table:   newTable(),
		ranking: ranking{changes: make(chan struct{}, 1)},
		mode:    api.Emergency,
		asking:  map[api.FlowKey]chan struct{}{},
	}
}

// Changes signals that State or Mode would differ. Signals not yet read are merged.
func (s *Session) Changes() <-chan struct{} { return s.changes }

// Mode says whether a controller is in charge.
func (s *Session) Mode() api.Mode {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.mode
}

// State returns all that the router should hold. A flow's path is always among the paths.
func (s *Session) State() api.State {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state()
}

func (s *Session) state() api.State {
	state := s.table.state()
	state.Version = s.version
	for i, flow := range state.Flows {
		state.Flows[i] = s.table.resolve(flow, s.self)
	}
	return state
}

// Restore takes over the state of an earlier process. Call it before Run.
func (s *Session) Restore(state api.State) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, path := range state.Paths {
		s.table.putPath(path)
	}
	for _, flow := range state.Flows {
		s.table.putFlow(flow)
	}
	s.table.applyBranches(&api.Update{Branches: state.Branches})
	s.table.dropMeshFlows()
	s.changed()
}

// Applied says that the State of this version is in force. The controller
// sends no traffic into a path before every router on it has said so.
func (s *Session) Applied(version uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	n := 0
	for n < len(s.unacked) && s.unacked[n].ours <= version {
		n++
	}
	if n > 0 {
		s.report(api.Report{Applied: s.unacked[n-1].theirs})
		s.unacked = s.unacked[n:]
	}
}

// Ask returns the flow for a first packet, and adds it to the state unless that
// is full. If the controller is slow, the flow takes the nearest gateway. In
// emergency mode it is left to OLSR at once.
func (s *Session) Ask(ctx context.Context, q api.Question) api.Flow {
	if answered := s.send(q); answered != nil {
		deadline := time.NewTimer(askDeadline)
		defer deadline.Stop()
		select {
		case <-answered:
		case <-deadline.C:
		case <-ctx.Done():
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	flow, known := s.table.flows[q.Key]
	if !known {
		flow = api.Flow{Key: q.Key}
		if len(q.Gateways) > 0 {
			flow.Gateway = q.Gateways[0]
		}
		// With no controller nobody vouches for a path's far end any more.
		if s.mode == api.Normal {
			flow.Path = s.table.pathBetween(s.self, flow.Gateway)
		}
		if !s.keep(flow) {
			flow.Path = 0
		}
	}
	return s.table.resolve(flow, s.self)
}

// send puts the question, once for each key. It returns nil if no answer will come.
func (s *Session) send(q api.Question) <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, known := s.table.flows[q.Key]
	if known || s.mode != api.Normal || !q.Key.Valid() || len(s.table.flows)+len(s.asking) >= api.MaxFlows {
		return nil
	}
	if s.asking[q.Key] == nil {
		s.asking[q.Key] = make(chan struct{})
		q.Gateways = q.Gateways[:min(len(q.Gateways), api.MaxGateways)]
		s.link.Send(api.Message{Question: &q})
	}
	return s.asking[q.Key]
}

// Has reports whether the state holds a flow that enters the mesh here.
func (s *Session) Has(key api.FlowKey) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, known := s.table.flows[key]
	return known
}

// Keep adds a flow whose way the router chose by itself, unless the state is full.
func (s *Session) Keep(flow api.Flow) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.keep(flow)
}

func (s *Session) keep(flow api.Flow) bool {
	s.stopAsking(flow.Key)
	if !s.table.putFlow(flow) {
		return false
	}
	s.changed()
	s.report(api.Report{Flows: []api.Flow{flow}})
	return true
}

// End forgets flows that enter the mesh here: they are idle, or their gateway is gone.
func (s *Session) End(keys ...api.FlowKey) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var ended []api.FlowKey
	for _, key := range keys {
		if _, known := s.table.flows[key]; known {
			s.table.dropFlow(key, false)
			ended = append(ended, key)
		}
	}
	for batch := range slices.Chunk(ended, api.BatchSize) {
		s.changed()
		s.report(api.Report{Ended: batch})
	}
}

// Leave tells the controller that the router no longer carries paths, so that
// others stop using them now and not after a timeout. Call it just before Run's
// context ends, unless a successor takes over.
func (s *Session) Leave() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.link != nil {
		s.link.Send(api.Message{Leaving: true})
	}
}

func (s *Session) stopAsking(key api.FlowKey) {
	if answered := s.asking[key]; answered != nil {
		close(answered)
		delete(s.asking, key)
	}
}

func (s *Session) report(r api.Report) {
	if s.link != nil {
		s.link.Send(api.Message{Report: &r})
	}
}

func (s *Session) changed() {
	s.version++
	select {
	case s.changes <- struct{}{}:
	default:
	}
}
