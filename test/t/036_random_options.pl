# Whatever options, type, shape and memory a build is given, its index is sound and holds every row,
# also after inserts and VACUUM. FLASH_TEST_SEED and FLASH_TEST_CASES choose other cases.
use strict;
use warnings;

use FlashTest;
use Test::More;

my $CASES = $ENV{FLASH_TEST_CASES} // 30;
my $node = start_node('options');

srand($ENV{FLASH_TEST_SEED} // 1);

# Small numbers are as likely as large ones.
sub between
{
	my ($least, $most) = @_;

	return int($least * (($most + 1) / $least)**rand);
}

sub random_options
{
	my %options = (
		m => between(2, 32),
		ef_construction => between(4, 200),
		subspaces => between(1, 256),
		pca_dims => between(1, 1024),
		coding => pick(qw(plain direction offset)),
		layout => pick(qw(fast compact)),
		graph => pick(qw(hnsw nsg taumg)),
		builder => pick(qw(partitions insertion)));

	return join ', ', 'retrain = on', map { "$_ = $options{$_}" } grep { rand() < 0.4 } sort keys %options;
}

# A row's value, the operator class, and its operator.
sub random_column
{
	my $dimensions = between(1, 2500);
	my $vector = pick(
		"embedding(id, $dimensions)",
		"near_topic(id, $dimensions, id % 5, 0.001)",
		"noise(id % 700, $dimensions)");
	my $type = pick(qw(vector vector vector bit));
	my %operators = $type eq 'bit' ? (hamming => '<~>', jaccard => '<%>') : %OPERATORS;
	my $class = pick(sort keys %operators);

	return (($type eq 'bit' ? "binary_quantize($vector)" : $vector) . "::$type($dimensions)",
		"${type}_${class}_ops", $operators{$class});
}

sub is_whole
{
	my ($operator, $rows, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	checks_clean($node, 'items_v', "$name: sound");
	return is(
		query(
			$node, qq{$FORCE_INDEX
			SELECT count(*), count(DISTINCT id), pg_stat_get_xact_numscans('items_v'::regclass) > 0
			FROM (SELECT id FROM items ORDER BY v $operator (SELECT v FROM items LIMIT 1) LIMIT 10000) found}),
		"$rows|$rows|t",
		"$name: each row once");
}

for (1 .. $CASES)
{
	my ($value, $class, $operator) = random_column();
	my $rows = 4 * between(275, 750);
	my $index = sprintf '(v %s%s) WITH (%s)', $class, pick('', ', id'), random_options();
	my ($workers, $megabytes) = (pick(0, 1, 2), between(1, 200));
	my $name = "$rows of $value, $index, $workers workers, ${megabytes}MB";
	my $messages = error_of(
		$node, qq{
		SET client_min_messages = error;
		SET maintenance_work_mem = '${megabytes}MB';
		DROP TABLE IF EXISTS items;
		CREATE UNLOGGED TABLE items WITH (parallel_workers = $workers) AS
			SELECT id, $value AS v FROM generate_series(1, $rows) id;
		CREATE INDEX items_v ON items USING flash_hnsw $index});

	is($messages, '', "$name: built") or next;
	is_whole($operator, $rows, $name);
	query(
		$node, qq{
		INSERT INTO items SELECT id, $value FROM generate_series($rows + 1, $rows + 100) id;
		DELETE FROM items WHERE id % 4 = 0;
		VACUUM items});
	is_whole($operator, ($rows + 100) * 3 / 4, 'after changes');
}

done_testing();
