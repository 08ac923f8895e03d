package policy

import (
	"os"
	"regexp"
	"testing"
)

func TestTheManualsExamples(t *testing.T) {
	manual, err := os.ReadFile("../../docs/policies.md")
	if err != nil {
		t.Fatal(err)
	}
	example := func(heading string) string {
		return string(regexp.MustCompile("(?s)### " + heading + "\n.*?```text\n(.*?)```").FindSubmatch(manual)[1])
	}
	wantResult(t, Link{To: "10.0.0.7", ETX: 2, Utilisation: 0.5}, 30.0)(Cost[Link](example("Link cost")))
	wantResult(t, Offer{Flow: Flow{DstPort: 22}, Measured: true, Delay: 7}, -7.0)(Number[Offer](example("Gateway score")))
	wantResult(t, Traffic{Flow: Flow{Src: "10.1.4.2", DstPort: 22}}, "high")(Choice[Traffic](example("Class rule"), []string{"high", "low", ""}))
}

func wantResult[V any, R comparable](t *testing.T, variables V, want R) func(func(V) (R, error), error) {
	return func(evaluate func(V) (R, error), err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		if got, err := evaluate(variables); got != want || err != nil {
			t.Errorf("got %v (%v), want %v", got, err, want)
		}
	}
}
