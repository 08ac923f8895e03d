// Package fakehost is a plugin.Host for tests, which run it under
// testing/synctest to have a virtual clock.
package fakehost

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin"
)

// State is what the host shows to its plugin, and what the plugin did to it.
type State struct {
	Tables  olsr.Snapshot
	Devices []plugin.Device
	Stuck   bool // the routing loop does not answer

	Flooded             []olsr.Message
	Announced, Withheld []netip.Prefix
	Uplink, Downlink    uint32
	Log                 string
}

// Host serves one plugin.
type Host struct {
	plugin.Host // a method that the fake lacks panics

	mu       sync.Mutex
	state    State
	changes  chan struct{}
	messages chan olsr.Message
}

// Start runs p until the test ends or stop is called, and returns once p is idle.
func Start(t *testing.T, p plugin.Plugin, state State) (h *Host, stop func()) {
	h = &Host{state: state, changes: make(chan struct{}, 1), messages: make(chan olsr.Message)}
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := p.Run(ctx, h); err != nil && ctx.Err() == nil {
			t.Errorf("Run: %v", err)
		}
	}()
	stop = func() { cancel(); <-done }
	t.Cleanup(stop)
	synctest.Wait()
	return h, stop
}

// Pass lets virtual time pass, and returns once the plugin is idle.
func Pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// State returns the state as it is now.
func (h *Host) State() State {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.state
}

// Change edits the state, and signals a change of the tables.
func (h *Host) Change(edit func(*State)) {
	h.edit(edit)
	select {
	case h.changes <- struct{}{}:
	default:
	}
	synctest.Wait()
}

// Deliver hands the plugin a message from the mesh.
func (h *Host) Deliver(msg olsr.Message) {
	h.messages <- msg
	synctest.Wait()
}

func (h *Host) edit(edit func(*State)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	edit(&h.state)
}

// Snapshot implements plugin.Host.
func (h *Host) Snapshot(ctx context.Context) (*olsr.Snapshot, error) {
	if err := h.Ping(ctx); err != nil {
		return nil, err
	}
	tables := h.State().Tables
	return &tables, nil
}

// Ping implements plugin.Host.
func (h *Host) Ping(ctx context.Context) error {
	for h.State().Stuck {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(time.Second):
		}
	}
	return nil
}

// Changes implements plugin.Host.
func (h *Host) Changes(context.Context) <-chan struct{} { return h.changes }

// Devices implements plugin.Host.
func (h *Host) Devices() []plugin.Device { return h.State().Devices }

// Messages implements plugin.Host.
func (h *Host) Messages(context.Context, uint8) <-chan olsr.Message { return h.messages }

// Flood implements plugin.Host.
func (h *Host) Flood(msg olsr.Message) {
	h.edit(func(s *State) { s.Flooded = append(s.Flooded, msg) })
}

// Announce implements plugin.Host.
func (h *Host) Announce(_ string, networks []netip.Prefix) {
	h.edit(func(s *State) { s.Announced = slices.Clone(networks) })
}

// Withhold implements plugin.Host.
func (h *Host) Withhold(_ string, networks []netip.Prefix) {
	h.edit(func(s *State) { s.Withheld = slices.Clone(networks) })
}

// SetGatewaySpeed implements plugin.Host.
func (h *Host) SetGatewaySpeed(uplink, downlink uint32) {
	h.edit(func(s *State) { s.Uplink, s.Downlink = uplink, downlink })
}

// Log implements plugin.Host.
func (h *Host) Log() *slog.Logger { return slog.New(slog.NewTextHandler(logWriter{h}, nil)) }

// Logged counts how often text stands in the log.
func (h *Host) Logged(text string) int { return strings.Count(h.State().Log, text) }

type logWriter struct{ host *Host }

func (w logWriter) Write(line []byte) (int, error) {
	w.host.edit(func(s *State) { s.Log += string(line) })
	return len(line), nil
}
