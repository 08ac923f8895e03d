package config

import "testing"

func TestBalance(t *testing.T) {
	text := "olsr: {interfaces: [a]}\ncontroller: {balance: {links: [{between: 10.0.0.1  10.0.0.2, rate: 2Mbit}]}}"
	cfg, _, err := files{"f": text}.load(t, "f")
	if err != nil {
		t.Fatal(err)
	}
	b := cfg.Controller.Balance
	if l := b.Links[0]; b.Threshold != 80 || !b.SharedAirtime || l.Rate != 2e6 || l.Between.B.String() != "10.0.0.2" {
		t.Errorf("got %+v", b)
	}
	const section = "olsr:\ncontroller:\n  balance:\n    "
	wantErrors(t, map[string]string{
		section + "threshold: 0":                          `f:4: controller.balance.threshold "0": want 20 to 100`,
		section + "link_rate: 1bit":                       `f:4: controller.balance.link_rate "1bit": want`,
		section + "links: [{rate: 1Mbit}]":                "f:4: controller.balance.links.between is missing",
		section + "links: [{between: 10.0.0.1}]":          `f:4: controller.balance.links.between "10.0.0.1": `,
		section + "links: [{between: 10.0.0.1 10.0.0.1}]": `f:4: controller.balance.links.between "10.0.0.1 10.0.0.1": `,
	})
}
