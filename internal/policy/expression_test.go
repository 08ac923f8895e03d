package policy

import (
	"errors"
	"math"
	"strings"
	"testing"
)

var link = Link{From: "10.0.0.1", To: "10.0.1.2", ETX: 2, Capacity: 1e7, Utilisation: 0.5, Radio: true, Flows: 3}

func TestNumbers(t *testing.T) {
	for source, want := range map[string]float64{
		`1`:     1,
		`1e308`: maxCost,
		`abs(-1) + ceil(0.5) + floor(1.5) + round(1.4) + int(1.9) + float(1) + log2(etx) + min(1, etx) /* 8 */`: 8,
		`not radio or from startsWith "10." and to endsWith ".2" and to contains ".1." ? 1 : 2`:                 1,
		`flows`:                          3,
		`radio ? 1 : 2.5`:                1,
		`etx * 1e7 / capacity + 2 ** 3`:  10,
		`let u = 1 - utilisation; 1 / u`: 2,
		`if flows in 1..1000000000 { max(etx, 7) } else { 0 }`:          7,
		`to not in ["10.0.0.9"] && within(from, "10.0.0.0/24") ? 4 : 5`: 4,
		"// busy links cost more\r\n1 < etx < 3 ? flows % 2 : 9\r\n":    1,
	} {
		cost, err := Cost[Link](source)
		if err != nil {
			t.Errorf("%s: %v", source, err)
		} else if got, err := cost(link); got != want || err != nil {
			t.Errorf("%s is %v (%v), want %v", source, got, err, want)
		}
	}
}

func TestRefusalsHaveAPosition(t *testing.T) {
	for source, want := range map[string]string{
		`etx +`:                            "1:5: unexpected token",
		`etx + to`:                         "1:7: this is a text, but a number is needed",
		`etx > 1`:                          "1:5: this is true or false",
		"radio ? 1\n  : \"dear\"":          "2:5: this is a text",
		`"é" == to ? ext : 1`:              `1:13: unknown name "ext"`,
		`etx % 2`:                          "1:5: invalid operation",
		`$env`:                             "1:1: unknown name",
		`nil`:                              "1:1: only numbers",
		`1 + sum(1..9999999999, # * #)`:    "1:5: sum is not allowed",
		`1 + len(repeat("x", 99999999))`:   "1:5: len is not allowed",
		`max(1..9999999999)`:               `1:6: ".." is not allowed`,
		`etx in 1..9999999 ? 1 : 2`:        "1:9: a range is for whole numbers",
		`flows in 1..flows ? 1 : 2`:        "1:11: a range is for whole numbers",
		`let a = to + to; 1`:               "1:9: this is a text",
		`let a = [1, 1]; 1`:                "1:9: only numbers",
		`let etx = 1; etx`:                 `1:5: the name "etx" is taken`,
		`to matches "(a*)*" ? 1 : 2`:       `1:4: "matches" is not allowed`,
		`now().Unix()`:                     "1:7: unknown function",
		`within(to, "10.0.0.0") ? 1 : 2`:   `1:12: "10.0.0.0" is not a network`,
		strings.Repeat("1+", 200) + "1":    "1:113: the expression has more than 256 terms",
		"1\n" + strings.Repeat(" ", 1<<20): "2:4095: the expression is longer than 4096 bytes",
	} {
		if _, err := Cost[Link](source); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%.40s: got %v, want %s", source, err, want)
		}
	}
}

func TestFailuresAtRunTime(t *testing.T) {
	for source, want := range map[string]string{
		`1 - etx`:                           "the result is -1,",
		`1 / delay`:                         "the result is +Inf,",
		`delay / delay`:                     "the result is NaN,",
		`1 % (flows - 3)`:                   "1:3: runtime error: integer divide by zero",
		`within("x", "10.0.0.0/8") ? 1 : 2`: `1:1: "x" is not an address`,
	} {
		cost, err := Cost[Link](source)
		if err != nil {
			t.Fatalf("%s: %v", source, err)
		}
		if _, err := cost(link); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", source, err, want)
		}
	}
}

func TestChoices(t *testing.T) {
	choices := []string{"high", ""}
	if _, err := Choice[Traffic](`tcp ? "hihg" : ""`, choices); err == nil || !strings.HasPrefix(err.Error(), "1:7: the result must be") {
		t.Errorf("a misspelt result: %v", err)
	}
	rule, err := Choice[Traffic](`dport in 5060..5061 ? "high" : src`, choices)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := rule(Traffic{Flow: Flow{DstPort: 5061}}); got != "high" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
	if got, err := rule(Traffic{Flow: Flow{Src: "10.0.0.1"}}); err == nil {
		t.Errorf("the result %q is accepted", got)
	}
}

func FuzzCost(f *testing.F) {
	for _, seed := range []string{`let u = etx; u > 1 ? min(u, 2) : -flows`, `within(to, "10.0.0.0/8") && flows in 1..3 ? 1 : 2`, `to in ["a"]`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, source string) {
		cost, err := Cost[Link](source)
		if err != nil {
			if at, ok := errors.AsType[*Error](err); !ok || at.Line < 1 || at.Column < 1 {
				t.Fatalf("no position in %v", err)
			}
		} else if x, _ := cost(link); !(x >= 0) || math.IsInf(x, 0) {
			t.Fatalf("the result is %v", x)
		}
	})
}
