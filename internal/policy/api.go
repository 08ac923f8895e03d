// Package policy has the policies that an admin sets while a controller runs:
// how its API speaks of them, and the expressions in which some are written.
package policy

import (
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// Kind says what a policy decides.
type Kind string

// The kinds. The value of the first three is a name, and of the others an expression.
const (
	Routing      Kind = "routing"
	Gateway      Kind = "gateway"
	Priority     Kind = "priority"
	LinkCost     Kind = "link-cost"
	GatewayScore Kind = "gateway-score"
	ClassRule    Kind = "class-rule"
)

// Kinds lists the kinds.
var Kinds = [...]Kind{Routing, Gateway, Priority, LinkCost, GatewayScore, ClassRule}

// Value is the body of a request to set or try a policy. An empty text is the default.
type Value struct {
	Value *string `json:"value"`
}

// List is every policy, and how many of the routers with a session have confirmed the last change.
type List struct {
	Policies  []Status `json:"policies"`
	Agents    int      `json:"agents"`
	Confirmed int      `json:"confirmed"`
}

// Status describes one policy.
type Status struct {
	Kind       Kind     `json:"kind"`
	Value      string   `json:"value"`
	Default    bool     `json:"default"`
	Expression bool     `json:"expression"`
	Choices    []string `json:"choices,omitempty"`
	// Version counts the changes, rollbacks included.
	Version uint64    `json:"version"`
	SetAt   time.Time `json:"set_at,omitzero"`
	// Previous are the values that rollbacks return to, the next one first.
	Previous []string `json:"previous,omitempty"`
	// Failure says why the default is in force instead of Value.
	Failure string `json:"failure,omitempty"`
	// Note says what keeps Value from having its whole effect.
	Note string `json:"note,omitempty"`
}

// Trial says what a policy would change.
type Trial struct {
	// Flows counts those that were looked at, and Moving those that would change.
	Flows  int `json:"flows"`
	Moving int `json:"moving"`
	// Moves lists up to MaxMoves of them.
	Moves []Move `json:"moves"`
	// Failure says why the expression would fall back to the default.
	Failure string `json:"failure,omitempty"`
	Note    string `json:"note,omitempty"`
}

// MaxMoves bounds the list of a Trial.
const MaxMoves = 1000

// Move is a flow's path, gateway or priority, now and under the policy that is tried.
type Move struct {
	Flow api.FlowKey `json:"flow"`
	From string      `json:"from"`
	To   string      `json:"to"`
}

// Add notes one flow that was looked at.
func (t *Trial) Add(flow api.FlowKey, from, to string) {
	t.Flows++
	if from == to {
		return
	}
	if t.Moving++; len(t.Moves) < MaxMoves {
		t.Moves = append(t.Moves, Move{flow, from, to})
	}
}
