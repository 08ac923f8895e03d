package main

import (
	"strings"

	"github.com/spf13/cobra"
)

// examples are for the commands that bring none of their own.
var examples = map[string][]string{
	"olsdn":              {"status", "doctor", "trace 192.168.1.2 198.51.100.1"},
	"backup":             {"backup mesh.backup"},
	"restore":            {"restore mesh.backup"},
	"bgp":                {"bgp -f /etc/olsdn/olsdn.yaml"},
	"check":              {"check /etc/olsdn/olsdn.yaml", "check /etc/config/olsrd /etc/config/olsrd6"},
	"convert":            {"convert /etc/olsrd/olsrd.conf > olsdn.yaml"},
	"controller":         {"controller -f /etc/olsdn/olsdn.yaml"},
	"cluster status":     {"cluster status"},
	"cluster join":       {"cluster join 10.0.254.1"},
	"cluster leave":      {"cluster leave", "cluster leave 10.0.254.3"},
	"dashboard password": {"dashboard password"},
	"flow add":           {"flow add 192.168.1.2 192.168.7.2:5004 --proto udp --kind voice --for 30m"},
	"flow list":          {"flow list --json"},
	"flow show":          {"flow show ID"},
	"flow watch":         {"flow watch"},
	"flow renew":         {"flow renew ID --for 1h"},
	"flow join":          {"flow join ID 192.168.8.2"},
	"flow leave":         {"flow leave ID 192.168.8.2"},
	"flow end":           {"flow end ID"},
	"flow quota":         {"flow quota"},
	"flow quota set":     {"flow quota set phones --flows 20 --rate 5Mbit"},
	"flow quota reset":   {"flow quota reset phones"},
	"gateway list":       {"gateway list"},
	"gateway drain":      {"gateway drain town-hall"},
	"gateway undrain":    {"gateway undrain town-hall"},
	"islands":            {"islands"},
	"migrate confirm":    {"migrate confirm"},
	"migrate status":     {"migrate status"},
	"migrate rollback":   {"migrate rollback"},
	"pki list":           {"pki list"},
	"pki renew":          {"pki renew /etc/olsdn/controller --ca olsdn-ca"},
	"policy show":        {"policy show", "policy show routing"},
	"policy set":         {"policy set routing fewest-intersections", "policy set class-rule --file calls.expr"},
	"policy try":         {"policy try routing fewest-intersections"},
	"policy rollback":    {"policy rollback routing"},

	"completion bash":       {"completion bash > /etc/bash_completion.d/olsdn"},
	"completion zsh":        {"completion zsh > ~/.zfunc/_olsdn"},
	"completion fish":       {"completion fish > ~/.config/fish/completions/olsdn.fish"},
	"completion powershell": {"completion powershell > olsdn.ps1"},
}

// addExamples gives a command that is still without any the first of each one under it.
func addExamples(cmd *cobra.Command) {
	var lines, inherited []string
	for _, example := range examples[shortPath(cmd)] {
		lines = append(lines, "  olsdn "+example)
	}
	for _, sub := range cmd.Commands() {
		if addExamples(sub); sub.Example != "" {
			first, _, _ := strings.Cut(sub.Example, "\n")
			inherited = append(inherited, first)
		}
	}
	if len(lines) == 0 {
		lines = inherited
	}
	if cmd.Example == "" {
		cmd.Example = strings.Join(lines, "\n")
	}
}

// finishHelp is for when the root has all its commands.
func finishHelp(root *cobra.Command) {
	root.Long = rootHelp
	root.InitDefaultCompletionCmd()
	addExamples(root)
	addCompletions(root)
	root.AddGroup(&cobra.Group{ID: "look", Title: "Look:"}, &cobra.Group{ID: "change", Title: "Set up and change:"})
	root.SetHelpCommandGroupID("change")
	for _, cmd := range root.Commands() {
		if cmd.GroupID == "" {
			cmd.GroupID = "change"
		}
	}
}
