package path

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

func routersNumbered(numbers ...int) (list []netip.Addr) {
	for _, n := range numbers {
		list = append(list, addr(n))
	}
	return list
}

func TestTree(t *testing.T) {
	for _, c := range []struct {
		name         string
		links        [][2]int
		sdn, members []int // the root is 1
		want         [][2]int
	}{
		{"copies where it branches", [][2]int{{1, 2}, {2, 3}, {3, 4}, {3, 5}}, []int{3}, []int{4, 5}, [][2]int{{1, 3}, {3, 4}, {3, 5}}},
		{"and nowhere else", [][2]int{{1, 2}, {2, 3}, {3, 4}}, []int{2, 3}, []int{4}, [][2]int{{1, 4}}},
		{"a member on the way passes on", [][2]int{{1, 2}, {2, 3}}, nil, []int{3, 2}, [][2]int{{1, 2}, {2, 3}}},
		{"a legacy fork has a chain", [][2]int{{1, 2}, {2, 3}, {2, 4}, {2, 5}}, nil, []int{3, 4, 5}, [][2]int{{1, 3}, {3, 4}, {4, 5}}},
		{"no route, the root and a repeat", [][2]int{{1, 2}, {3, 4}}, nil, []int{1, 2, 2, 3, 9}, [][2]int{{1, 2}}},
	} {
		var links []Link
		for _, l := range c.links {
			links = append(links, Link{addr(l[0]), addr(l[1]), perfectLink}, Link{addr(l[1]), addr(l[0]), perfectLink})
		}
		var want Tree
		for _, edge := range c.want {
			want = append(want, Pair{addr(edge[0]), addr(edge[1])})
		}
		sdn := func(a netip.Addr) bool { return slices.Contains(routersNumbered(c.sdn...), a) }
		if got := NewGraph(links).Tree(addr(1), routersNumbered(c.members...), sdn); !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", c.name, got, want)
		}
	}
}

func TestTreeReachesEachMemberOnce(t *testing.T) {
	for seed := range uint64(500) {
		rng := rand.New(rand.NewPCG(seed, 0))
		mesh, root := randomTable(rng), addr(0)
		g, members, upgraded := NewGraph(mesh.links), routersNumbered(rng.Perm(size)[:5]...), routersNumbered(rng.Perm(size)[:rng.IntN(size+1)]...)
		tree := g.Tree(root, members, func(a netip.Addr) bool { return slices.Contains(upgraded, a) })
		reached := []netip.Addr{root}
		for _, edge := range tree {
			if !slices.Contains(reached, edge.Entry) || slices.Contains(reached, edge.Exit) {
				t.Fatalf("seed %d: %v is not a tree", seed, tree)
			}
			reached = append(reached, edge.Exit)
			if !slices.Contains(members, edge.Exit) && (!slices.Contains(upgraded, edge.Exit) || tree.Children(edge.Exit) == nil) {
				t.Fatalf("seed %d: %v cannot copy for %v, or has nobody to copy for", seed, edge.Exit, tree)
			}
		}
		for _, m := range members {
			if slices.Contains(reached, m) != (mesh.cost[0][m.As4()[3]] < none) {
				t.Fatalf("seed %d: %v is wrong about %v", seed, tree, m)
			}
		}
		if _, ok := g.TreeCost(tree); !ok {
			t.Fatalf("seed %d: an edge of %v has no route", seed, tree)
		}
	}
}
