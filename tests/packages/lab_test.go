package packages

import (
	"regexp"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// checkLabRunsAlone takes a folder that holds olsdn and nothing else.
func checkLabRunsAlone(t *testing.T, dir string) {
	if err := lab.Permitted(); err != nil {
		t.Skipf("SKIPPED: %v", err)
	}
	got := sh(t, `cd "$DIR"; printf 'wait\ntrace school internet\n' | ./olsdn lab town`, "DIR="+dir, "PATH=/usr/bin:/bin", "OLSRD=")
	if !regexp.MustCompile(`(?m)^school( [a-z]+)+$`).MatchString(got) {
		t.Errorf("no path to the gateway:\n%s", got)
	}
}

func TestLabNeedsNoCheckoutAndNoOlsdnd(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	sh(t, `cp "$OLSDN" "$DIR/"`, "OLSDN="+labtest.Program(t, "olsdn"), "DIR="+dir)
	if got := sh(t, `cd "$DIR"; ! ./olsdn lab rign`, "DIR="+dir); !strings.Contains(got, "built in: ") || !strings.Contains(got, " ring,") {
		t.Errorf("a wrong name gets: %s", got)
	}
	checkLabRunsAlone(t, dir)
}
