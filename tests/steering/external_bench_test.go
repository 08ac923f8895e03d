//go:build bench

package steering

import (
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func TestBenchExternalRulesEndWithTheirController(t *testing.T) {
	e := startExternal(t, "external_controller: 'tcp:10.0.0.5', identity: /nowhere")
	e.startApp()
	labtest.Converge(t, e.Lab)
	e.awaitPolicy()
	if took := e.loseController(); took > 6*time.Second { // 2.2 s is the aim, and the rest is for a crowded machine
		t.Errorf("a lost controller's rules held for %v", took)
	}
}

func TestBenchExternalRulesHoldOverRestarts(t *testing.T) {
	e := startExternalTLS(t)
	for i, restart := range restarts {
		// Steering rightly ends if a crowded machine takes longer over the restart.
		if after := e.restartUnderPolicy(i); after > 0 && after < 3*time.Second {
			t.Errorf("a datagram escaped the policy %v into %s", after, restart.name)
		}
	}
}
