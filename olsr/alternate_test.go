package olsr

import "testing"

func TestAHubThatLosesItsLinksSearchesLittle(t *testing.T) {
	const spokes = 100
	f := newFixture(DefaultConfig(), spokes)
	for n := 2; n < 2+spokes; n++ {
		f.deliver(n, f.advertise(n, 1, map[int]uint8{1: perfect}))
	}
	if !f.routesTo(2) {
		t.Fatal("no route to a spoke")
	}
	f.SetInterfaces(f.clock, nil)
	if f.routesTo(2) {
		t.Error("a route outlived its interface")
	}
	if searches := f.alternates.epoch; searches > spokes {
		t.Errorf("%d searches of the whole mesh", searches)
	}
}
