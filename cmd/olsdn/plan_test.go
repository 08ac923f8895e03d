package main

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/planner"
)

const twoFlows = "--cables --cable-rate 5Mbit --flow west,east,3.5Mbit --flow west,east,3.5Mbit"

func planTwoPaths(flags string, more ...string) (string, error) {
	var out bytes.Buffer
	root := rootCommand()
	root.SetOut(&out)
	root.SetArgs(slices.Concat([]string{"plan", "testdata/two-paths.json"}, strings.Fields(flags), more))
	err := root.Execute()
	return out.String(), err
}

func TestPlanFindsTheRoutersThatGain(t *testing.T) {
	const uplinks = "--cables --gateway west,2Mbit --gateway east,2Mbit --flow internet,up,4Mbit"
	for flags, want := range map[string]struct {
		routers      string
		plain, after float64 // Mbit/s
	}{
		twoFlows:                      {"10.0.0.1 10.0.0.5", 5, 7},
		twoFlows + " --upgraded WEST": {"10.0.0.5", 5, 7},
		twoFlows + " --routers 1":     {"", 5, 5},
		twoFlows + " --cable west,short,1Gbit --cable short,east,1Gbit": {"", 7, 7},
		uplinks:                               {"10.0.0.1 10.0.0.3", 2, 4},
		uplinks + " --gateway-policy nearest": {"", 2, 2},
	} {
		text, err := planTwoPaths(flags + " --json")
		var r planner.Report
		if err != nil || json.Unmarshal([]byte(text), &r) != nil {
			t.Fatalf("%s: %v\n%s", flags, err, text)
		}
		var routers []string
		after := r.Today.Carried
		for _, s := range r.Steps {
			for _, router := range s.Upgrade {
				routers = append(routers, router.ID)
			}
			after += s.Gain
		}
		if strings.Join(routers, " ") != want.routers || math.Abs(r.Plain.Carried/1e6-want.plain)+math.Abs(after/1e6-want.after) > 0.01 {
			t.Errorf("%s: upgrading %v takes %v to %v, want %+v", flags, routers, r.Plain.Carried, after, want)
		}
	}
}

func TestPlanKeepsNamesAsText(t *testing.T) {
	const name = "Café <b>&\ufffd[2J (10.0.0.5)"
	file := filepath.Join(t.TempDir(), "plan.svg")
	table, err := planTwoPaths(twoFlows, "--svg", file)
	for _, want := range []string{name, "6 by cable at 5 Mbit/s", "7.00 Mbit/s  +40.0 %"} {
		if err != nil || !strings.Contains(table, want) {
			t.Errorf("want %q, got %v\n%s", want, err, table)
		}
	}
	var picture struct {
		Text []string `xml:"text"`
	}
	data, _ := os.ReadFile(file)
	if err := xml.Unmarshal(data, &picture); err != nil || !slices.Contains(picture.Text, name) {
		t.Errorf("the picture says %q, %v", picture.Text, err)
	}
}

func TestPlanRefusesBadAssumptions(t *testing.T) {
	for flags, want := range map[string]string{
		"--gateway north":          `no router "north"`,
		"--traffic internet":       "needs a gateway",
		"--flow west,west,1Mbit":   "the same router",
		"--flow west,east":         "two routers and a rate",
		"--radio west,east,1Mbit":  "not neighbours",
		"--radio-rate 0Mbit":       "above 0",
		"--routers 0":              "at least 1",
		"--jsoninfo 127.0.0.1:1":   "one source",
		"--gateway-policy fastest": "weighted or nearest",
	} {
		if _, err := planTwoPaths(flags); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", flags, err, want)
		}
	}
}
