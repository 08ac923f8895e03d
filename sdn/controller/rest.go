package controller

import (
	"context"
	"time"

	"github.com/olsdn/olsdn/internal/rest"
)

// addRoutes lists the REST API. docs/api.md describes it.
func (s *server) addRoutes(to *rest.Server) {
	s.addMeasurements(to)
	s.addClusterRoutes(to)
	s.addPolicies(to)
	s.authority.AddRoutes(to)
	s.addGateways(to)
	s.addIslandRoutes(to)
	rest.Handle(to, "GET /v1/topology", s.describeMesh)
	s.addOverview(to)
	s.addTrace(to)
	rest.Open(to, "GET /v1/topology")
	rest.Describe(to, "GET /v1/topology", "The mesh as a NetJSON NetworkGraph.")
	rest.ServeDocument(to)
}

// call runs job in the goroutine that owns the core, which then advances. Every
// flow's decision waits for it, so it should copy what it needs and return.
func call[T any](ctx context.Context, s *server, job func(now time.Time) (T, error)) (result T, err error) {
	done := make(chan struct{})
	select {
	case s.calls <- func() { result, err = job(time.Now()); close(done) }:
		<-done
		return result, err
	case <-ctx.Done():
		return result, ctx.Err()
	}
}
