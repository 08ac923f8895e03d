package dashboard

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/olsdn/olsdn/internal/overview"
	"github.com/olsdn/olsdn/internal/rest"
)

func TestALongStudySaysSoAndThenRests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		runs, start := 0, time.Now()
		s := &study[int]{ctx: t.Context(), patience: planPatience, work: func(context.Context) (int, error) {
			time.Sleep(time.Minute)
			runs++
			return runs, nil
		}}
		r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/v1/plan", http.NoBody)
		if _, err := s.get(r); err == nil || !strings.Contains(err.Error(), "still being worked out") || time.Since(start) != planPatience {
			t.Errorf("after %v: %v", time.Since(start), err)
		}
		time.Sleep(studyRest * time.Minute)
		if got, err := s.get(r); got != 1 || err != nil {
			t.Errorf("while the first result stands: %d, %v", got, err)
		}
		time.Sleep(time.Minute)
		_, _ = s.get(r) // this starts the second
		time.Sleep(time.Minute)
		if got, err := s.get(r); got != 2 || err != nil {
			t.Errorf("after the rest: %d, %v", got, err)
		}
	})
}

func TestAHugeMeshIsNotPlanned(t *testing.T) {
	line := overview.NewTopology()
	for i := range maxPlannedRouters + 1 {
		line.Nodes = append(line.Nodes, overview.Node{ID: fmt.Sprintf("10.0.%d.%d", i/250, i%250+1)})
		if i > 0 {
			line.Links = append(line.Links, overview.Link{Source: line.Nodes[i-1].ID, Target: line.Nodes[i].ID, Cost: 1})
		}
	}
	api := rest.NewServer()
	rest.Handle(api, "GET /v1/topology", func(*http.Request) (overview.Topology, error) { return line, nil })
	_, err := New(t.Context(), Config{API: api, Log: quiet}).plan(t.Context())
	if err == nil || !strings.Contains(err.Error(), `"olsdn plan"`) {
		t.Errorf("got %v", err)
	}
}
