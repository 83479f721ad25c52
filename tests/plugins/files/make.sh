#!/usr/bin/env bash
# Makes the files in this folder with the formats' own programs. All data are made up, but for R's own ChickWeight and CO2.
# Needs R with haven, data.table, bit64 and dplyr; plink2; bcftools; and msoffcrypto-tool with openpyxl.
set -euo pipefail
cd "$(dirname "$0")"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

Rscript - <<'R'
arm <- factor(c("b", "a", NA, "b"))
days <- as.Date(c("2024-01-05", "2024-03-31", NA, "1969-12-31"))
midnights <- as.POSIXct(format(days), tz = "Asia/Tokyo")
d <- data.frame(row.names = c("p3", "p1", "p4", "p2"), x = c(1, 2, 3, 6))
# What Hmisc's label() does.
d$labelled <- structure(arm, label = "Arm", class = c("labelled", "factor"))
d$as_is <- I(arm)
d$with_na <- addNA(arm)
d$grade <- factor(c("low", "high", "mid", NA), c("low", "mid", "high"), ordered = TRUE)
d$idate <- data.table::as.IDate(days)
d$endless <- days + c(0, Inf, 0, 0)
d$ct <- midnights
d$lt <- as.POSIXlt(midnights)
d$series <- ts(c(5, 6, 7, 8), start = 2001, frequency = 4)
d$big <- bit64::as.integer64(c("1", "-2", NA, "5000000000"))
d$scaled <- scale(d$x, center = 1, scale = 2)
d$pc <- cbind(a = 1:4, b = 5:8)
d$inner <- data.frame(u = 4:1)
d$answer <- haven::labelled_spss(c("y", "n", "x", "y"), c(yes = "y", no = "n", refused = "x"), na_values = "x")
d$score <- haven::labelled_spss(c(1, 2, 9, 98), c(bad = 1, good = 2, unsure = 9), na_range = c(90, 99))
d$down <- 4:1
d$spelt <- as.character(c(10L, NA, 30L, 40L))
d$flag <- c(TRUE, NA, FALSE, TRUE)
d$wait <- as.difftime(c(1, 2, 30, NA), units = "hours")
d$items <- I(list(1, 2:3, "a", NULL))
saveRDS(d, "columns.rds")

twice <- function(x, ...) { for (i in 1:2) x <- x + stats::sd(x); x }
compiled <- compiler::cmpfun(twice)
chicks <- ChickWeight[1:20, ]
co2 <- CO2[1:10, ]
by_row <- dplyr::rowwise(data.frame(a = 1:3, b = c("u", "v", "w")))
table <- data.table::data.table(a = 1:3)
same <- data.frame(a = 1:2, b = 3:4, a = 5:6, check.names = FALSE)
square <- matrix(c(1, 0.5, 0.5, 1), 2, dimnames = list(c("p1", "p2"), c("p1", "p2")))
fit <- lm(weight ~ Time, chicks)
bytes <- as.raw(1:5)
save(bytes, co2, file = "raw.RData")
save(twice, compiled, fit, chicks, co2, by_row, table, same, square, file = "workspace.RData", compress = "xz")
R

cat >calls.vcf <<'VCF'
##fileformat=VCFv4.2
##contig=<ID=1>
##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">
##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">
#CHROM	POS	ID	REF	ALT	QUAL	FILTER	INFO	FORMAT	f1_1	f1_2	f2_1	f2_2	f3_1
1	100	rs1	A	G	.	.	.	GT:DS	0/0:0.2	0/1:1	1/1:1.6	./.:.	0/1
1	200	.	C	T	.	.	.	GT	0|1	1|1	0|0	0|0	./.
1	300	rs3	G	A	.	.	.	GT	0/0	0/1	0/1	1/1	0/0
VCF
bcftools view --no-version -Oz -o calls.vcf.gz calls.vcf
bcftools view --no-version -Ob -o calls.bcf calls.vcf
plink() { plink2 --silent --threads 1 --memory 640 "$@" --out "$scratch/calls"; }
plink --vcf calls.vcf dosage=DS --id-delim _ --export bgen-1.2 ref-first bits=16
plink --vcf calls.vcf --id-delim _ --make-bed
plink --vcf calls.vcf --id-delim _ --bad-freqs --make-rel
plink --vcf calls.vcf --id-delim _ --bad-freqs --make-rel square bin4
plink --vcf calls.vcf --id-delim _ --bad-freqs --make-grm-bin
plink --vcf calls.vcf --id-delim _ --bad-freqs --make-grm-list
plink --vcf calls.vcf --id-delim _ --make-king
gzip -n "$scratch/calls.grm"
cp "$scratch"/calls.{bgen,sample,bed,bim,fam,rel,rel.bin,rel.id,grm.bin,grm.gz,grm.id,king,king.id} .

# A cohort with males, who are haploid on X and Y.
cat >cohort.vcf <<'VCF'
##fileformat=VCFv4.2
##contig=<ID=1>
##contig=<ID=X>
##contig=<ID=Y>
##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">
#CHROM	POS	ID	REF	ALT	QUAL	FILTER	INFO	FORMAT	m1	m2	w1	w2
1	100	rs1	A	G	.	.	.	GT	0/0	0/1	1/1	0/1
X	9000000	rs2	C	T	.	.	.	GT	1	0	0/1	1/1
Y	9000000	rs3	C	T	.	.	.	GT	1	0	.	.
VCF
printf '#IID SEX\nm1 1\nm2 1\nw1 2\nw2 2\n' >"$scratch/sex"
cohort() { plink2 --silent --threads 1 --memory 640 --vcf cohort.vcf --update-sex "$scratch/sex" "$@" --out "$scratch/cohort"; }
cohort --make-bed
cohort --export bgen-1.2 ref-first
cp "$scratch"/cohort.{bed,bim,fam,bgen,sample} .
plink2 --silent --threads 1 --memory 640 --seed 1 --dummy 40 200 --make-king --out "$scratch/dummy"
cp "$scratch"/dummy.{king,king.id} .

python - <<'PYTHON'
import io
import openpyxl
from msoffcrypto.format.ooxml import OOXMLFile
openpyxl.Workbook().save(plain := io.BytesIO())
with open("password.xlsx", "wb") as file:
    OOXMLFile(plain).encrypt("example", file)
PYTHON
