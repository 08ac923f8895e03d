package meshfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

type netJSON struct {
	Type  string
	Label string
	Nodes []struct {
		ID, Label      string
		LocalAddresses []string `json:"local_addresses"`
		Properties     struct{ Gateway, SDN optional[bool] }
	}
	Links []struct {
		Source, Target string
		Cost           *float64
		Properties     struct{ Rate optional[float64] }
	}
	Collection []netJSON
}

// optional is a property that stays zero if it has another type. NetJSON leaves
// properties free, so another tool may mean something else by the same name.
type optional[T any] struct{ value T }

func (o *optional[T]) UnmarshalJSON(data []byte) error {
	_ = json.Unmarshal(data, &o.value)
	return nil
}

func (b *builder) netJSON(data []byte) error {
	var doc netJSON
	if err := json.Unmarshal(data, &doc); err != nil {
		return err
	}
	var graphs []netJSON
	for _, part := range append(doc.Collection, doc) {
		if strings.EqualFold(strings.TrimSpace(part.Type), "NetworkGraph") {
			graphs = append(graphs, part)
		}
	}
	switch len(graphs) {
	case 0:
		return fmt.Errorf("the type is %q: %w", shorten(doc.Type), errUnknownFormat)
	case 1:
		return b.networkGraph(graphs[0])
	}
	return fmt.Errorf("the collection has %d graphs: save the one to plan for in a file of its own", len(graphs))
}

func (b *builder) networkGraph(g netJSON) error {
	b.Label = shorten(g.Label)
	for n, node := range g.Nodes {
		i, err := b.router(node.ID)
		if err != nil {
			return fmt.Errorf("nodes[%d]: %w", n, err)
		}
		r := &b.Routers[i]
		r.Label, r.Gateway, r.SDN = shorten(node.Label), node.Properties.Gateway.value, node.Properties.SDN.value
	}
	// olsrd names the ends of its own links by their interface addresses.
	for _, node := range g.Nodes {
		for _, alias := range node.LocalAddresses {
			if _, taken := b.routers[alias]; !taken && alias != "" {
				b.routers[alias] = b.routers[strings.TrimSpace(node.ID)]
			}
		}
	}
	for n, l := range g.Links {
		err := errors.New("it has no cost")
		if l.Cost != nil {
			err = b.link(l.Source, l.Target, *l.Cost, max(l.Properties.Rate.value, 0))
		}
		if err != nil {
			return fmt.Errorf("links[%d]: %w", n, err)
		}
	}
	return nil
}
