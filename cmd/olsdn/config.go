package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/olsr/plugin/builtin"
)

func checkCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "check FILE...",
		Short: "Check a YAML, olsrd.conf or UCI file",
		Long: `Check reads a config as olsdnd would, plugin parameters included, and starts
nothing. It warns of each setting that would not be followed, and fails only if
the config would be refused. The file may be another router's. Several files
are read together, like several -f flags of olsdnd.`,
		Args: wantFiles,
		RunE: func(cmd *cobra.Command, files []string) error {
			cfg, warnings, err := loadConfig(cmd, &config.Command{Files: files, Offline: true})
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s: ok: %s; %s\n",
				strings.Join(files, ", "), summary(cfg), count(len(warnings), "warning"))
			return err
		},
	}
}

func convertCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "convert FILE...",
		Short: "Print an olsrd.conf or UCI file as equal YAML",
		Long: `Convert prints YAML that gives the same settings as the file. Defaults and
comments are left out. Name the IPv4 and the IPv6 UCI file together to get one
YAML file for both.`,
		Args: wantFiles,
		RunE: func(cmd *cobra.Command, files []string) error {
			// Not Offline: YAML that lacks a file's settings would not be equal.
			cfg, _, err := loadConfig(cmd, &config.Command{Files: files})
			if err != nil {
				return err
			}
			text, err := cfg.YAML()
			if err == nil {
				_, err = cmd.OutOrStdout().Write(text)
			}
			return err
		},
	}
}

func wantFiles(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return fmt.Errorf("name a config file: %s FILE", cmd.CommandPath())
	}
	return nil
}

// loadConfig loads a config and its plugins, and prints the warnings.
func loadConfig(cmd *cobra.Command, source *config.Command) (*config.Config, []config.Warning, error) {
	cfg, warnings, err := source.Load()
	if err != nil {
		return nil, nil, err
	}
	for _, in := range cfg.Instances() {
		_, more, err := builtin.Load(in)
		if err != nil {
			return nil, nil, err
		}
		warnings = append(warnings, more...)
	}
	warnings = config.Tidy(warnings)
	for _, w := range warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), w)
	}
	return cfg, warnings, nil
}

func summary(cfg *config.Config) string {
	var parts []string
	for _, in := range cfg.Instances() {
		family := "IPv4"
		if in.IPv6 {
			family = "IPv6"
		}
		parts = append(parts, fmt.Sprintf("%s with %s, %s and %s", family,
			count(len(in.Interfaces), "interface"), count(len(in.HNA), "HNA"), count(len(in.Plugins), "plugin")))
	}
	if cfg.SDN != nil {
		parts = append(parts, "SDN")
	}
	if cfg.Gateway != nil {
		parts = append(parts, "a gateway")
	}
	if cfg.Controller != nil {
		parts = append(parts, "a controller")
	}
	return strings.Join(parts, "; ")
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
